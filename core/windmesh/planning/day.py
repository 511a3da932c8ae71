"""The risks of a whole day, which the reserves of single periods don't show."""

from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.planning.scenarios import Scenarios


@dataclass(frozen=True)
class Need:
    """A quantity over the scenarios: its mean, and what it stays within at the confidence."""

    mean: float
    at_confidence: float


@dataclass(frozen=True)
class DayRisk:
    """For the periods of an outlook in [start, end), in seconds since 1970 UTC.

    chance_up, chance_down: that the reserve on that side suffices in every period.
    chance_both: that both do.
    up_energy_mwh, down_energy_mwh: what the reserves deliver over the day.
    largest_fall_mw, largest_rise_mw: of the total output, from one period to the next.
    """

    start: int
    end: int
    chance_up: float
    chance_down: float
    chance_both: float
    up_energy_mwh: Need
    down_energy_mwh: Need
    largest_fall_mw: Need
    largest_rise_mw: Need


def day_risk(scenarios: Scenarios, up_mw: Floats, down_mw: Floats, confidence: float) -> DayRisk:
    """`up_mw` and `down_mw` are the reserves held in each of the scenarios' periods."""

    def need(values: Floats) -> Need:
        weights = scenarios.probability
        high = np.quantile(values, confidence, method="inverted_cdf", weights=weights)
        return Need(float(weights @ values), float(high))

    return DayRisk(
        start=int(scenarios.times[0]),
        end=int(scenarios.times[-1]) + scenarios.step_seconds,
        chance_up=scenarios.chance_covered(up_mw=up_mw),
        chance_down=scenarios.chance_covered(down_mw=down_mw),
        chance_both=scenarios.chance_covered(up_mw, down_mw),
        up_energy_mwh=need(scenarios.upward_energy_mwh(up_mw)),
        down_energy_mwh=need(scenarios.downward_energy_mwh(down_mw)),
        largest_fall_mw=need(scenarios.largest_fall_mw()),
        largest_rise_mw=need(scenarios.largest_rise_mw()),
    )
