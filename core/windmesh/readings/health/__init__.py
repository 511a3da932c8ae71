"""Which of a farm's periods it holds back, and why. docs/farm.md gives the rules.

Screening removes rows that no farm could have produced. These checks find stretches that could be
real but are more likely a fault of the export. A released value is final, so they stay at the farm
until its owner mends or confirms them.
"""

from windmesh.readings.health.assessment import Assessment, assess
from windmesh.readings.health.faults import Fault, Hold
from windmesh.readings.health.summary import DataHealth, HeldBack
from windmesh.readings.health.watch import Watch

__all__ = ["Assessment", "DataHealth", "Fault", "HeldBack", "Hold", "Watch", "assess"]
