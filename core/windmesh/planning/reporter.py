"""Makes the report of an outlook: its periods, its blocks, its day and its scenarios."""

import time
from collections.abc import Callable
from dataclasses import fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from windmesh.base.arrays import Flags, Integers
from windmesh.base.durations import DAY
from windmesh.data.detailed import DetailedSeries
from windmesh.data.series import Series
from windmesh.model.fitted import Model
from windmesh.model.outlook import Outlook
from windmesh.model.reserve import LEVELS, Reserves
from windmesh.planning.blocks import reserve_blocks
from windmesh.planning.day import DayRisk, day_risk, delivery_day, market_zone
from windmesh.planning.imbalance import whole_paths, whole_reserves
from windmesh.planning.report import (
    PAST,
    RUNNING,
    KnownPeriod,
    OutlookPeriod,
    OutlookReport,
    OutlookRequest,
)
from windmesh.planning.scenarios import Scenarios
from windmesh.planning.tails import ChancesOf, with_tails

DAY_SCENARIOS = 2000  # a chance from this many is within about 2 points
RECENT_SECONDS = DAY


def outlook_of(
    model: Model, totals: Series, kind: type[Outlook] = Outlook, **more: Any
) -> Outlook | None:
    """None if no period follows the last actual. In `totals`, an unknown actual is NaN.

    more: the arguments of `Outlook` that a series does not hold.
    """
    if not len(totals) or np.isfinite(totals.actual[-1]):
        return None
    known = DetailedSeries.of(totals)
    times = totals.times.astype("datetime64[s]")
    details = known.runs, known.coverage, known.forecast_coverage, known.capacity
    return kind(model, times, totals.forecast, totals.actual, *details, **more)


class Reporter:
    """Answers any request about one outlook. What all answers share is computed once.

    totals: every row has a forecast, and an unknown actual is NaN.
    make: gives the outlook for those totals, or for their first part.
    chances_of: gives the rest of the system's coming imbalance from its past.
    """

    def __init__(
        self,
        model: Model,
        totals: Series,
        make: Callable[[Model, Series], Outlook | None] = outlook_of,
        chances_of: ChancesOf = with_tails,
    ) -> None:
        self._model = model
        self._totals = DetailedSeries.of(totals)
        self._make, self._chances_of = make, chances_of
        self._paths = lru_cache(maxsize=4)(self._draw_paths)
        # Readers differ in their zones, days and blocks far more than in their confidence.
        self._wind_reserves = lru_cache(maxsize=8)(Outlook.reserves)

    @cached_property
    def outlook(self) -> Outlook | None:
        """None if no period follows the last actual."""
        return self._make(self._model, self._totals)

    def report(self, request: OutlookRequest, now: float | None = None) -> OutlookReport:
        """Periods that ended by `now` are flagged as past.

        It has all the periods. `delivery.for_delivery` then cuts it to the day that was asked for.
        """
        step, clock = self._totals.step_seconds, time.time() if now is None else now
        day = delivery_day(request.day, request.zone, clock) if request.day else None
        rest = request.rest.summary() if request.rest else None
        report = replace(
            self._frame,
            confidence=request.confidence,
            zone=request.zone,
            delivery_day=day,
            rest=rest,
        )
        if (outlook := self.outlook) is None:
            return report

        times = outlook.times.astype(np.int64)
        wind = reserves = self._wind_reserves(outlook, request.confidence)
        if request.rest:
            reserves = whole_reserves(outlook, request.rest, request.confidence, self._chances_of)
        past = np.zeros(len(times), bool) if now is None else times + step <= now
        by_clock = {PAST: past, RUNNING: (times <= clock) & (clock < times + step)}
        periods = self._periods(outlook, reserves, wind if request.rest else None, by_clock)
        report = replace(report, periods=periods, warnings=reserves.warnings)

        start, end = (day.start - step + 1, day.end) if day else (int(times[0]), int(times[-1]) + 1)
        if not (wanted := (times >= start) & (times < end)).any():
            return report
        if len(coming := times[wanted & ~past]):
            first = int(coming[0])
            last = end if day else first + DAY
            report = replace(report, day=self._day_risk(request, times, reserves, first, last))
        if request.block_seconds:
            zone = market_zone(request.zone)
            blocks = reserve_blocks(times, step, reserves, request.block_seconds, zone)
            report = replace(report, blocks=blocks)
        if request.scenarios:
            paths = Scenarios.draw(outlook, request.scenarios, request.seed).between(start, end)
            kept = paths.reduced(request.reduce_to) if request.reduce_to else paths
            report = replace(report, scenarios=kept)
        return report

    @cached_property
    def _frame(self) -> OutlookReport:
        """The parts of a report that no request changes."""
        model, totals, step = self._model, self._totals, self._totals.step_seconds
        known = np.isfinite(totals.actual)
        until = int(totals.times[known][-1]) + step if known.any() else None
        missing = []
        if self.outlook is not None:
            times = self.outlook.times.astype(np.int64)
            expected = np.arange(times[0] if until is None else until, times[-1], step)
            missing = np.setdiff1d(expected, times).tolist()
        return OutlookReport(
            confidence=0,
            capacity_mw=float(model.capacity_mw),
            step_seconds=step,
            levels=LEVELS,
            actuals_until=until,
            recent=recent_periods(totals),
            missing=tuple(missing),
            synthetic=model.provenance.synthetic,
            fit_id=model.provenance.fit_id,
        )

    @cached_property
    def _columns(self) -> dict[str, list[object]]:
        """The fields that `Outlook.columns` lacks or has in another form, for each period."""
        outlook = self.outlook
        assert outlook is not None
        issued = outlook.forecast_issued.astype(np.int64)
        is_first = np.isnat(outlook.forecast_issued)
        first_issued = self._totals.issued
        issued[is_first] = 0 if first_issued is None else first_issued[-len(issued) :][is_first]
        return {
            "start": outlook.times.astype(np.int64).tolist(),
            "error_mw": list(map(tuple, outlook.quantiles(LEVELS).tolist())),
            "forecast_issued": [seconds or None for seconds in issued.tolist()],
        }

    def _periods(
        self, outlook: Outlook, reserves: Reserves, wind: Reserves | None, flags: dict[str, Flags]
    ) -> tuple[OutlookPeriod, ...]:
        """wind: what wind alone needs, if `reserves` cover more. flags: beside the outlook's."""
        own = outlook.columns(reserves)
        names = [field.name for field in fields(OutlookPeriod) if field.name in own]
        columns = {name: own[name].tolist() for name in names} | self._columns
        if wind:
            columns |= {"wind_up_mw": wind.up_mw.tolist(), "wind_down_mw": wind.down_mw.tolist()}
        columns["flags"] = [
            (*(flag for flag, applies in flags.items() if applies[row]), *own_flags.split())
            for row, own_flags in enumerate(own["flags"].tolist())
        ]
        rows = zip(*columns.values(), strict=True)
        return tuple(OutlookPeriod(**dict(zip(columns, row, strict=True))) for row in rows)

    def _day_risk(
        self, request: OutlookRequest, times: Integers, reserves: Reserves, start: int, end: int
    ) -> DayRisk:
        # Paths for a whole week would cost seven times as much, and tell no more of its first day.
        paths = self._paths(int(self._totals.times.searchsorted(end + DAY))).between(start, end)
        whole = None
        if request.rest:
            whole = whole_paths(paths, request.rest, request.confidence, self._chances_of)
        held = np.isin(times, paths.times)
        up, down = reserves.up_mw[held], reserves.down_mw[held]
        return day_risk(paths, up, down, request.confidence, whole)

    def _draw_paths(self, rows: int) -> Scenarios:
        """Over the coming periods among the first `rows` of the totals."""
        outlook = self.outlook
        if rows < len(self._totals):
            outlook = self._make(self._model, self._totals[:rows])
        assert outlook is not None
        return Scenarios.draw(outlook, DAY_SCENARIOS, 0)


def recent_periods(totals: Series) -> tuple[KnownPeriod, ...]:
    """The known periods of the day up to the last actual."""
    known = DetailedSeries.of(totals)[np.isfinite(totals.actual)]
    if len(known):
        known = known.between(int(known.times[-1]) + known.step_seconds - RECENT_SECONDS, None)
    shares = [s for s in (known.coverage, known.forecast_coverage) if s is not None]
    coverage = np.min([np.ones(len(known)), *shares], axis=0)
    capacities = [None] * len(known) if known.capacity is None else known.capacity.tolist()
    columns = known.times, known.forecast, known.actual, coverage
    return tuple(map(KnownPeriod, *(column.tolist() for column in columns), capacities))
