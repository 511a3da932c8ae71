"""The faults that the checks know, and the words for each."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from windmesh.base.arrays import Flags, Integers
from windmesh.data.periods import Periods


class Fault(StrEnum):
    """What may be wrong with a stretch of readings. The values appear in `status` and in JSON."""

    ACTUAL = "actual"
    FORECAST = "forecast"
    UNIT = "unit"
    SHIFT = "shift"
    REPEAT = "repeat"
    FUTURE = "future"
    FLAT_ACTUAL = "flat_actual"
    FLAT_FORECAST = "flat_forecast"
    COPY = "copy"
    LOW_ACTUAL = "low_actual"
    LOW_FORECAST = "low_forecast"

    @property
    def cause(self) -> str:
        return _WORDS[self][0]

    @property
    def remedy(self) -> str:
        return _WORDS[self][1]

    @property
    def can_be_real(self) -> bool:
        return self is not Fault.FUTURE

    @property
    def is_public(self) -> bool:
        """Whether other members may hear of it. The rest would tell what the farm produced."""
        return self in (Fault.UNIT, Fault.SHIFT, Fault.REPEAT, Fault.FUTURE)


_WORDS = {
    Fault.ACTUAL: (
        "the actuals look like a filled gap or an outage",
        "If the export writes gaps as zeros, blank them.",
    ),
    Fault.FORECAST: (
        "the forecast looks like a filled gap",
        "If the export writes missing forecasts as zeros, blank them.",
    ),
    Fault.UNIT: (
        "a likely kW/MW mix-up",
        "Export those rows in the unit of the others, or as a file with its own `unit`.",
    ),
    Fault.SHIFT: (
        "a likely clock shift between the actuals and the forecast",
        "Correct those rows' times, or the file's `timezone`.",
    ),
    Fault.REPEAT: (
        "the actuals repeat earlier hours, as at the edge of a clock shift",
        "Check the times of the rows on both sides.",
    ),
    Fault.FUTURE: (
        "actuals are dated in the future",
        "Correct those rows' dates, the file's `timezone`, or this machine's clock.",
    ),
    Fault.FLAT_ACTUAL: (
        "the actuals are frozen at one value or lie on a straight line",
        "Check the meter. If the export fills gaps with the last value or a line, blank them.",
    ),
    Fault.FLAT_FORECAST: (
        "the forecast is frozen at one value or lies on a straight line",
        "If the export fills missing forecasts with the last value or a line, blank them.",
    ),
    Fault.COPY: (
        "the actuals or the forecast copy the other series, or an earlier day",
        "If the export fills gaps so, blank them.",
    ),
    Fault.LOW_ACTUAL: (
        "the actuals stay far below the forecast for days",
        "Check the meter, the unit, and that every turbine is counted. Flag any curtailment.",
    ),
    Fault.LOW_FORECAST: (
        "the forecast stays far below the actuals for days",
        "Check its unit, and that it is for the whole farm.",
    ),
}


@dataclass(frozen=True, eq=False)
class Suspicion:
    """What one check makes of each row.

    held: the evidence is in. doubtful: it may well be real, so it is offered, with a warning.
    """

    held: Flags
    doubtful: Flags

    @classmethod
    def none(cls, rows: int) -> "Suspicion":
        return cls(np.zeros(rows, bool), np.zeros(rows, bool))


@dataclass(frozen=True, eq=False)
class FaultSpan:
    """Periods with one fault. For the owner alone, since they say much about its readings."""

    fault: Fault
    periods: Periods


def stretches(rows: Flags) -> Integers:
    """(k, 2) the first row of each unbroken stretch of True, and the row after its last."""
    return np.flatnonzero(np.diff(np.concatenate(([False], rows, [False])))).reshape(-1, 2)
