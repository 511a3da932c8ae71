"""How much wider an outlook must be where its forecasts are older than those in its history.

A forecast's error grows with its lead, quickly at first and then slowly. The two cases are:

- The history has each period's last forecast, and the outlook gets ones that were issued days
  ahead.
- The model has learned from reissued forecasts, and no new run has been summed for a while.
"""

from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.durations import HOUR
from windmesh.data.detailed import USUAL_OUTLOOK_SECONDS
from windmesh.data.runs import Runs

_FIRST_LEAD_HOURS = USUAL_OUTLOOK_SECONDS / HOUR
# The error grows as (lead + _START_HOURS) to the power of _GROWTH.
_START_HOURS, _GROWTH = 3.0, 0.2
# Nearer than this, an outlook leans on the latest errors more than on the forecast.
_LONG_HOURS = 9.0


@dataclass(frozen=True)
class FreshHistory:
    """Says that a model's history had fresher forecasts than its outlook gets.

    share: how much of that history did.
    lead_seconds: how far ahead those forecasts were issued.
    """

    share: float
    lead_seconds: float

    def widening(self, lead_hours: Floats) -> Floats:
        """(periods,) a factor on the spread. It fades as periods that were summed ahead come in."""
        learned = _size(np.float64(self.lead_seconds / HOUR)) / _size(np.float64(_FIRST_LEAD_HOURS))
        return _at_long_leads(1 / (1 - self.share * (1 - learned)), lead_hours)


def widening_for_age(runs: Runs | None, now: float, lead_hours: Floats) -> Floats:
    """(periods,) a factor on the spread of a model with runs: 1 unless the latest is overdue."""
    usual_hours, age_hours = 0.0, np.inf
    if runs is not None:
        newest = runs.issued[-1]
        begun = np.unique(runs.times[runs.times <= newest])
        _, rows = runs.latest(begun)
        usual_hours = np.max(begun - runs.issued[rows], initial=0) / HOUR + 1 if len(rows) else 6
        age_hours = max((now - newest) / HOUR, usual_hours)
    return _at_long_leads(
        _size(lead_hours + age_hours) / _size(lead_hours + usual_hours), lead_hours
    )


def _size(lead_hours: Floats | np.float64) -> Floats:
    """An error's size at this lead, in any unit. No forecast is older than a period's first."""
    return np.asarray((np.minimum(lead_hours, _FIRST_LEAD_HOURS) + _START_HOURS) ** _GROWTH)


def _at_long_leads(factor: Floats, lead_hours: Floats) -> Floats:
    """The factor in full from a lead of _LONG_HOURS on, fading to 1 at no lead."""
    return np.asarray(factor ** np.sqrt(np.minimum(lead_hours / _LONG_HOURS, 1)))
