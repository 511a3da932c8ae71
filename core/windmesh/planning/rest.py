"""What the reserves cover besides wind: the rest of the system's imbalance, and outages."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import DAY, HOUR, format_duration
from windmesh.base.errors import InputError
from windmesh.data.json_form import says
from windmesh.model.distribution import as_floats
from windmesh.model.timeline import in_order, usual_step
from windmesh.planning.day import market_zone

MOST_MW = 1e6
MOST_OUTAGES = 200
MOST_PAST_PERIODS = 100_000  # nearly three years of quarter hours, and 0.8 MB in a request
# A time of day with fewer values borrows from its neighbours, or its 1% tail would be unseen.
ENOUGH_VALUES, _BORROW_SECONDS = 100, 2 * HOUR
_MOST_PERSISTENCE = 0.999


@dataclass(frozen=True)
class Outage:
    """A loss of `mw` that has this chance in each period."""

    mw: float
    chance: float

    def __post_init__(self) -> None:
        if not 0 < self.mw <= MOST_MW:
            raise InputError(f"an outage is from above 0 to {MOST_MW:,.0f} MW, not {self.mw:g}")
        if not 0 <= self.chance <= 1:
            raise InputError(
                f"an outage's chance lies between 0 and 1, such as 0.002, not {self.chance:g}"
            )

    @classmethod
    def parse(cls, text: str) -> "Outage":
        size, _, chance = text.strip().lower().partition("@")
        try:
            mw = float(size.strip().removesuffix("mw"))
            share = float(chance.removesuffix("%")) / (100 if chance.endswith("%") else 1)
        except ValueError:
            raise InputError(
                f"write an outage as MW@CHANCE, such as 400@0.002, not {text[:40]!r}"
            ) from None
        return cls(mw, share)


@dataclass(frozen=True)
class TimeOfDay:
    """The imbalances that were seen in one period of the day, in ascending order."""

    mw: tuple[float, ...]


@dataclass(frozen=True)
class PastImbalance:
    """The rest of the system's imbalance, with a surplus positive. It keeps no dates.

    times_of_day: one for each period of a day, from midnight in `zone`.
    persistence: the correlation of one period's normal score with the next one's.
    """

    zone: str
    times_of_day: tuple[TimeOfDay, ...]
    persistence: float = 0.0

    def __post_init__(self) -> None:
        market_zone(self.zone)
        count = len(self.times_of_day)
        if not 0 < self.periods <= MOST_PAST_PERIODS or count > DAY // 60 or DAY % count:
            raise InputError(
                f"give 1 to {MOST_PAST_PERIODS:,} past imbalances, in periods that divide a day"
            )
        if not all((np.abs(own.mw) <= MOST_MW).all() for own in self.times_of_day):
            raise InputError(f"a past imbalance is beyond {MOST_MW:,.0f} MW: check the unit")
        if not 0 <= self.persistence <= _MOST_PERSISTENCE:
            raise InputError(f"the persistence must be from 0 to {_MOST_PERSISTENCE}")
        for slot, own in enumerate(self.times_of_day):
            if not (own.mw or len(self._around(slot))):
                raise InputError(
                    f"the past imbalance has no value near {slot * self.step_seconds // HOUR:02}"
                    f":00 {self.zone or 'UTC'}: give whole days, and at least a month of them"
                )

    @classmethod
    def of(
        cls, times: ArrayLike, mw: ArrayLike, zone: str = "", step_seconds: int | None = None
    ) -> "PastImbalance":
        """From a series, with NaN where it is unknown. Of a long one, the latest part is used."""
        from scipy.special import ndtri

        values = as_floats(mw, "the imbalance").ravel()
        seconds, order = in_order(times, len(values))
        step = step_seconds or usual_step(seconds)
        if DAY % step:
            raise InputError("the imbalance's periods must divide a day, as 15 or 60 minutes do")
        kept = np.flatnonzero(~np.isnan(values[order]))[-MOST_PAST_PERIODS:]
        seconds, values = seconds[kept], values[order][kept]
        slots, scores, times_of_day = _slots(seconds, step, zone), np.empty(len(kept)), []
        for slot in range(DAY // step):
            rows = np.flatnonzero(slots == slot)
            ascending = np.sort(values[rows])
            left, right = (ascending.searchsorted(values[rows], s) for s in ("left", "right"))
            scores[rows] = ndtri((left + right) / (2 * len(rows)))
            times_of_day.append(TimeOfDay(tuple(ascending.tolist())))
        pairs = np.flatnonzero(np.diff(seconds) == step)
        first, second = scores[pairs], scores[pairs + 1]
        size = np.sqrt((first @ first) * (second @ second))
        persistence = np.clip(first @ second / size, 0, _MOST_PERSISTENCE) if size else 0
        return cls(zone, tuple(times_of_day), float(persistence))

    @property
    def periods(self) -> int:
        return sum(len(own.mw) for own in self.times_of_day)

    @property
    def step_seconds(self) -> int:
        return DAY // len(self.times_of_day)

    def at(self, times: Integers) -> list[Floats]:
        """For each period, the equally likely imbalances in ascending order."""
        slots = _slots(times, self.step_seconds, self.zone).tolist()
        values = {slot: self._around(slot) for slot in set(slots)}
        return [values[slot] for slot in slots]

    def _around(self, slot: int) -> Floats:
        values, step = list(self.times_of_day[slot].mw), self.step_seconds
        for distance in range(1, _BORROW_SECONDS // step + 1):
            if len(values) < ENOUGH_VALUES:
                for other in (slot - distance, slot + distance):
                    values += self.times_of_day[other % len(self.times_of_day)].mw
        return np.sort(values)


@dataclass(frozen=True)
class RestOfSystem:
    """The parts of the system's imbalance that are not wind's.

    floor_mw: the least upward reserve, which is usually the largest single loss.
    """

    past: PastImbalance | None = None
    outages: tuple[Outage, ...] = ()
    floor_mw: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.floor_mw <= MOST_MW:
            raise InputError(f"the floor is from 0 to {MOST_MW:,.0f} MW, not {self.floor_mw:g}")
        if len(self.outages) > MOST_OUTAGES:
            raise InputError(f"give at most {MOST_OUTAGES} outages, not {len(self.outages):,}")

    def check(self, step_seconds: int) -> None:
        if self.past and self.past.step_seconds != step_seconds:
            raise InputError(
                f"the past imbalance has periods of {format_duration(self.past.step_seconds)}: "
                f"give it in those of the outlook, {format_duration(step_seconds)}"
            )

    def summary(self) -> "RestSummary":
        periods, zone = (self.past.periods, self.past.zone or "UTC") if self.past else (0, "")
        return RestSummary(periods, zone, self.outages, self.floor_mw)


@dataclass(frozen=True)
class RestSummary:
    """What an outlook's reserves cover besides wind."""

    JSON_NAME: ClassVar = "Rest"

    past_periods: int
    zone: str
    outages: tuple[Outage, ...]
    floor_mw: float

    @property
    def note(self) -> Annotated[str, says("The same in words.")]:
        others, covered = [], "The reserves cover wind's error"
        if self.past_periods:
            past = f"{self.past_periods:,} past periods, by time of day in {self.zone}"
            others.append(f"the rest of the system's imbalance ({past})")
        if self.outages:
            listed = (f"{outage.mw:g} MW at {100 * outage.chance:g}%" for outage in self.outages)
            others.append(f"outages ({', '.join(listed)} in each period)")
        if others:
            covered += f" with {' and '.join(others)}, combined as independent"
        if self.floor_mw:
            covered += f". The upward reserve is at least {self.floor_mw:g} MW"
        return f"{covered}. Wind's part is the reserve that wind alone would need."


def _slots(seconds: Integers, step: int, zone: str) -> Integers:
    """Each period's number in its local day."""
    rules = market_zone(zone)
    local = (datetime.fromtimestamp(start, rules) for start in seconds.tolist())
    return np.array([(time.hour * HOUR + time.minute * 60) // step for time in local], np.int64)
