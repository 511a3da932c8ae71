"""Runs the checks on a farm's readings, and divides them into what it offers and what it keeps."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from windmesh.base.arrays import Flags
from windmesh.data.periods import Periods
from windmesh.data.runs import Runs
from windmesh.data.series import Series
from windmesh.readings.combine.farm import Readings
from windmesh.readings.health import fillers, shifts, units, zeros
from windmesh.readings.health.faults import Fault, FaultSpan, Suspicion

# While one of these reaches the latest actual, it is likely to be in the coming forecasts too.
_OF_COMING_FORECASTS = (Fault.FORECAST, Fault.FLAT_FORECAST, Fault.UNIT, Fault.SHIFT)
_MOST_DOUBTS = 3


@dataclass(frozen=True, eq=False)
class Assessment:
    """A farm's readings, divided into what it may release and what it keeps.

    series, unpaired: as in Readings, but only what the farm may release.
    holds: kept until the owner mends or confirms them. A period is in at most one.
    waiting: coming forecasts that are kept until their actuals clear or condemn them.
    left_out: the periods that screening removed, outside any hold.
    doubts: offered, though the owner should look at them. Each is one stretch, the worst first.
    spikes: those of `left_out` with a value of many times the capacity.
    runs: as in Readings, but for none of the periods whose forecast is kept back.
    reached: the `told_until` of the assessment before.
    finest_step_seconds: as in Report.
    """

    series: Series
    unpaired: Series
    holds: tuple[FaultSpan, ...]
    waiting: Periods
    left_out: Periods
    doubts: tuple[FaultSpan, ...] = ()
    spikes: Periods = field(default_factory=Periods)
    runs: Runs | None = None
    reached: int | None = None
    finest_step_seconds: int = 0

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
    known: Iterable[FaultSpan] = (),
) -> Assessment:
    """confirmed: periods that the owner says are real.
    known: faults that were found before, and that these rows alone may not prove.
    """
    sources = readings.report.sources
    is_screened = not sources or any(source.screening for source in sources)
    step, confirmed = readings.series.step_seconds, confirmed or Periods()
    present = _present(readings.series, int(now))
    unpaired = _with_forecasts(readings.unpaired, readings.series.between(present, None))
    past = readings.series.between(None, present)
    future = Periods.of(readings.series.times[len(past) :], step)
    found = [(Fault.FUTURE, future, Periods())]  # each fault's held and doubtful periods
    checked = is_screened and len(past) > 0
    if checked:
        per_unit = replace(past, power=past.power / capacity_mw)
        in_kw = units.oversized_spans(readings.oversized, step)
        found += [(Fault.UNIT, in_kw, Periods()), *_suspicions(per_unit, in_kw)]
        found += [(hold.fault, hold.periods, Periods()) for hold in known]

    holds, held = _by_fault([(fault, periods) for fault, periods, _ in found], confirmed)
    doubts, _ = _by_fault(_unexplained([(f, periods) for f, _, periods in found], held), confirmed)
    series, waiting = _without(readings.series, held), Periods()
    doubts = _worst(doubts, series)
    if checked:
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
    finest = readings.report.finest_step_seconds
    return Assessment(
        series, unpaired, holds, waiting, left_out, doubts, spikes, runs, finest_step_seconds=finest
    )


def without_last_actual(readings: Readings) -> Readings:
    """As if the last period with both values had only its forecast."""
    series, last = readings.series, int(readings.series.times[-1])
    unpaired = _with_forecasts(readings.unpaired, series.between(last, None))
    return replace(readings, series=series.between(None, last), unpaired=unpaired)


def _present(series: Series, now: int) -> int:
    """Periods that start from this moment on have no true actual yet.

    An export that fills in the next period has filled in the one under way too.
    """
    under_way = now - now % series.step_seconds
    return under_way if under_way + series.step_seconds in series.times else now + 1


def _worst(doubts: tuple[FaultSpan, ...], series: Series) -> tuple[FaultSpan, ...]:
    """The few stretches that an owner should look at first.

    One that still goes on can be stopped, so it leads. The rest are ranked by how far they move
    the sum of squared errors, from which the reserves follow.
    """
    if not doubts:
        return ()
    squares = (series.actual - series.forecast) ** 2
    excess = np.r_[0, np.cumsum(squares - squares.mean())]

    def weight(stretch: FaultSpan) -> tuple[bool, float]:
        first, end = series.times.searchsorted(stretch.periods.edges)
        return end == len(series), abs(excess[end] - excess[first])

    stretches = [
        FaultSpan(doubt.fault, Periods.between(start, end))
        for doubt in doubts
        for start, end in doubt.periods.edges.reshape(-1, 2)
    ]
    return tuple(sorted(stretches, key=weight, reverse=True)[:_MOST_DOUBTS])


def _by_fault(
    found: list[tuple[Fault, Periods]], confirmed: Periods
) -> tuple[tuple[FaultSpan, ...], Periods]:
    """Each period that is not confirmed under the first fault to claim it, and all of them."""
    by_fault, claimed = dict.fromkeys(Fault, Periods()), Periods()
    for fault, periods in found:
        unconfirmed = periods - confirmed if fault.can_be_real else periods
        by_fault[fault] |= unconfirmed - claimed
        claimed |= unconfirmed
    return tuple(
        FaultSpan(fault, periods) for fault, periods in by_fault.items() if periods
    ), claimed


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


def _rows(series: Series, keep: Flags) -> Series:
    return Series(series.times[keep], series.power[keep], series.step_seconds)


def _without(series: Series, periods: Periods) -> Series:
    if not periods:
        return series
    return _rows(series, ~periods.holds(series.times))
