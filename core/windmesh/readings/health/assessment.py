"""Runs the checks on a farm's readings, and divides them into what it offers and what it keeps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from windmesh.base.durations import DAY
from windmesh.data.periods import Periods
from windmesh.data.series import Series
from windmesh.readings.health import shifts, units, zeros
from windmesh.readings.health.faults import Fault, Hold, Mask, Suspicion
from windmesh.readings.reader import Readings

# Files that have stood still this long won't show how a doubtful stretch ends.
PATIENCE_SECONDS = 2 * DAY


@dataclass(frozen=True, eq=False)
class Assessment:
    """series, unpaired: as in Readings, but only what the farm may release.

    holds: kept until the owner mends or confirms them. A period is in at most one.
    waiting: kept until later rows clear or condemn them. The owner need do nothing.
    left_out: the periods that screening removed, outside any hold.
    """

    series: Series
    unpaired: Series | None
    holds: tuple[Hold, ...]
    waiting: Periods
    left_out: Periods

    @property
    def data_until(self) -> int | None:
        """The end of the last usable period."""
        series = self.series
        return int(series.times[-1]) + series.step_seconds if len(series) else None


def assess(
    readings: Readings,
    capacity_mw: float,
    now: float,
    *,
    confirmed: Periods | None = None,
    grew_at: float | None = None,
) -> Assessment:
    """confirmed: periods that the owner says are real. grew_at: when rows were last added."""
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

    by_fault = dict.fromkeys(Fault, Periods())
    held = waiting = Periods()
    for fault, condemned, young in (entry for entry in found if entry[1] or entry[2]):
        condemned = condemned - confirmed if fault.can_be_real else condemned
        by_fault[fault] |= condemned - held
        held, waiting = held | condemned, waiting | young
    holds = tuple(Hold(fault, periods) for fault, periods in by_fault.items() if periods)
    last_row = max(past.times[-1] if len(past) else -np.inf, grew_at or -np.inf)
    waiting = waiting - held - confirmed if now - last_row < PATIENCE_SECONDS else Periods()
    series = _without(readings.series, held | waiting)

    if len(found) > 1:
        faulty = [h.periods for h in holds if h.fault not in (Fault.ACTUAL, Fault.FUTURE)]
        goes_on = any(periods.end > past.times[-1] for periods in faulty)
        doubtful = _coming(series, unpaired, int(past.times[-1]), capacity_mw, goes_on)
        waiting |= doubtful - confirmed
    left_out = Periods.of(readings.implausible, step) - held
    return Assessment(series, _without(unpaired, waiting), holds, waiting, left_out)


def _suspicions(series: Series, in_kw: Periods) -> Iterator[tuple[Fault, Periods, Periods]]:
    """Each fault with its held and its waiting periods. A check sees only what the last passed."""
    step = series.step_seconds

    def zero(side: int, rows: Series) -> Suspicion:
        power, other = rows.power[:, side], rows.power[:, 1 - side]
        return zeros.false_zeros(power, other, zeros.usual_error(rows.power), step)

    checks = (
        (Fault.UNIT, lambda rows: units.beside_oversized(rows, in_kw)),
        (Fault.UNIT, lambda rows: units.undersized(rows.power, step)),
        (Fault.ACTUAL, lambda rows: zero(0, rows)),
        (Fault.FORECAST, lambda rows: zero(1, rows)),
        (Fault.SHIFT, shifts.shifted),
        (Fault.REPEAT, shifts.repeated),
    )
    latest = series.times[-1]
    for fault, check in checks:
        if not len(series):
            return
        found = check(series)
        # A stretch that ends where held rows begin is over, though it ends what this check saw.
        young = found.waiting & (series.times[-1] == latest)
        held, waiting = (Periods.of(series.times[rows], step) for rows in (found.held, young))
        yield fault, held, waiting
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


def _with_forecasts(unpaired: Series | None, future: Series) -> Series:
    """Some exports fill the coming hours' actuals with zeros. Their forecasts are still good."""
    times, power = future.times, future.power * [np.nan, 1]
    if unpaired:
        times, power = np.r_[unpaired.times, times], np.r_[unpaired.power, power]
    order = np.argsort(times)
    return Series(times[order], power[order], future.step_seconds)


def _rows(series: Series, keep: Mask) -> Series:
    return Series(series.times[keep], series.power[keep], series.step_seconds)


def _without(series: Series, periods: Periods) -> Series:
    if not periods:
        return series
    return _rows(series, np.searchsorted(periods.edges, series.times, "right") % 2 == 0)
