"""Runs the checks on a farm's readings, and divides them into what it offers and what it keeps."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from windmesh.data.periods import Periods
from windmesh.data.runs import Runs
from windmesh.data.series import Series
from windmesh.readings.health import fillers, shifts, units, zeros
from windmesh.readings.health.faults import Fault, Hold, Mask, Suspicion
from windmesh.readings.reader import Readings

# While one of these reaches the latest actual, it is likely to be in the coming forecasts too.
_OF_COMING_FORECASTS = (Fault.FORECAST, Fault.FLAT_FORECAST, Fault.UNIT, Fault.SHIFT)


@dataclass(frozen=True, eq=False)
class Assessment:
    """series, unpaired: as in Readings, but only what the farm may release.

    holds: kept until the owner mends or confirms them. A period is in at most one.
    waiting: coming forecasts that are kept until their actuals clear or condemn them.
    left_out: the periods that screening removed, outside any hold.
    doubts: offered, though the owner should look at them. A period is in at most one.
    spikes: those of `left_out` with a value of many times the capacity.
    runs: as in Readings, but for none of the periods whose forecast is kept back.
    reached: the `told_until` of the assessment before.
    """

    series: Series
    unpaired: Series | None
    holds: tuple[Hold, ...]
    waiting: Periods
    left_out: Periods
    doubts: tuple[Hold, ...] = ()
    spikes: Periods = field(default_factory=Periods)
    runs: Runs | None = None
    reached: int | None = None

    @property
    def data_until(self) -> int | None:
        """The end of the last usable period."""
        series = self.series
        return int(series.times[-1]) + series.step_seconds if len(series) else None

    @property
    def told_until(self) -> int | None:
        """It never goes back, which would tell that the last hours were all zero or all alike."""
        return max(
            (end for end in (self.data_until, self.reached) if end is not None), default=None
        )


def assess(
    readings: Readings,
    capacity_mw: float,
    now: float,
    *,
    confirmed: Periods | None = None,
    grew_at: float | None = None,
) -> Assessment:
    """confirmed: periods that the owner says are real. grew_at has no effect."""
    sources = readings.report.sources
    checked = not sources or any(source.screening for source in sources)
    step, confirmed = readings.series.step_seconds, confirmed or Periods()
    unpaired = _with_forecasts(readings.unpaired, readings.series.between(int(now) + 1, None))
    past = readings.series.between(None, int(now) + 1)
    future = Periods.of(readings.series.times[len(past) :], step)
    found = [(Fault.FUTURE, future, Periods())]
    if len(past) and checked:
        per_unit = replace(past, power=past.power / capacity_mw)
        in_kw = units.oversized_spans(readings.oversized, step)
        found += [(Fault.UNIT, in_kw, Periods()), *_suspicions(per_unit, in_kw)]

    holds, held = _by_fault([(fault, periods) for fault, periods, _ in found], confirmed)
    doubts, _ = _by_fault(_unexplained([(f, periods) for f, _, periods in found], held), confirmed)
    series, waiting = _without(readings.series, held), Periods()
    if len(found) > 1:
        faulty = [h.periods for h in holds if h.fault in _OF_COMING_FORECASTS]
        goes_on = any(periods.end > past.times[-1] for periods in faulty)
        waiting = _coming(series, unpaired, int(past.times[-1]), capacity_mw, goes_on) - confirmed
    # To other members, a farm with a dead meter must look like one whose actuals are missing.
    for hold in holds:
        if hold.fault in (Fault.ACTUAL, Fault.FLAT_ACTUAL):
            unpaired = _with_forecasts(unpaired, _rows(past, hold.periods.holds(past.times)))
    left_out, spikes = (
        Periods.of(times, step) - held for times in (readings.implausible, readings.oversized)
    )
    unpaired = _without(unpaired, waiting)
    runs = _runs_without(readings.runs, (held | waiting) - Periods.of(unpaired.times, step))
    return Assessment(series, unpaired, holds, waiting, left_out, doubts, spikes, runs)


def _by_fault(
    found: list[tuple[Fault, Periods]], confirmed: Periods
) -> tuple[tuple[Hold, ...], Periods]:
    """Each period that is not confirmed under the first fault to claim it, and all of them."""
    by_fault, claimed = dict.fromkeys(Fault, Periods()), Periods()
    for fault, periods in found:
        unconfirmed = periods - confirmed if fault.can_be_real else periods
        by_fault[fault] |= unconfirmed - claimed
        claimed |= unconfirmed
    return tuple(Hold(fault, periods) for fault, periods in by_fault.items() if periods), claimed


def _unexplained(doubts: list[tuple[Fault, Periods]], held: Periods) -> list[tuple[Fault, Periods]]:
    """A fault often trips later checks too, over much the same hours. One word of it is enough."""
    told, left = held, []
    for fault, periods in doubts:
        for start, end in periods.edges.reshape(-1, 2):
            span = Periods.between(start, end)
            if 2 * (rest := span - told).seconds > span.seconds:
                left.append((fault, rest))
                told |= rest
    return left


def _suspicions(series: Series, in_kw: Periods) -> Iterator[tuple[Fault, Periods, Periods]]:
    """Each fault with its held and its doubtful periods. A check sees only what the last passed."""
    step = series.step_seconds

    def zero(side: int, rows: Series) -> Suspicion:
        power, other = rows.power[:, side], rows.power[:, 1 - side]
        return zeros.false_zeros(power, other, zeros.usual_error(rows.power), step)

    checks = (
        (Fault.UNIT, lambda rows: units.beside_oversized(rows, in_kw)),
        (Fault.UNIT, lambda rows: units.undersized(rows.power, step)),
        (Fault.ACTUAL, lambda rows: zero(0, rows)),
        (Fault.FORECAST, lambda rows: zero(1, rows)),
        (Fault.FLAT_ACTUAL, lambda rows: fillers.frozen(rows, 0)),
        (Fault.FLAT_FORECAST, lambda rows: fillers.frozen(rows, 1)),
        (Fault.FLAT_ACTUAL, lambda rows: fillers.straight(rows, 0)),
        (Fault.FLAT_FORECAST, lambda rows: fillers.straight(rows, 1)),
        (Fault.COPY, fillers.copied),
        (Fault.SHIFT, shifts.shifted),
        (Fault.REPEAT, shifts.repeated),
        (Fault.LOW_ACTUAL, lambda rows: units.too_low(rows, 0)),
        (Fault.LOW_FORECAST, lambda rows: units.too_low(rows, 1)),
    )
    for fault, check in checks:
        if not len(series):
            return
        found = check(series)
        held, doubtful = (Periods.of(series.times[r], step) for r in (found.held, found.doubtful))
        yield fault, held, doubtful
        series = _rows(series, ~found.held)


def _coming(
    sound: Series, unpaired: Series, latest: int, capacity_mw: float, fault_goes_on: bool
) -> Periods:
    """The forecasts after the `latest` actual that should not be released ahead."""
    coming = _rows(unpaired, (unpaired.times > latest) & ~np.isnan(unpaired.forecast))
    step = sound.step_seconds
    doubtful = zeros.doubtful_forecasts(
        sound.forecast / capacity_mw, coming.forecast / capacity_mw, step
    )
    return Periods.of(coming.times[doubtful | fault_goes_on], step)


def _with_forecasts(unpaired: Series | None, rows: Series) -> Series:
    """Add the forecasts of rows whose actuals are no good, such as zeros for the coming hours."""
    times, power = rows.times, rows.power * [np.nan, 1]
    if unpaired:
        times, power = np.r_[unpaired.times, times], np.r_[unpaired.power, power]
    order = np.argsort(times)
    return Series(times[order], power[order], rows.step_seconds)


def _runs_without(runs: Runs | None, periods: Periods) -> Runs | None:
    if runs is None or not periods:
        return runs
    return runs[~periods.holds(runs.times)]


def _rows(series: Series, keep: Mask) -> Series:
    return Series(series.times[keep], series.power[keep], series.step_seconds)


def _without(series: Series, periods: Periods) -> Series:
    if not periods:
        return series
    return _rows(series, ~periods.holds(series.times))
