"""All that is said of an outlook, by the command, over gRPC and over HTTP alike."""

import time
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from windmesh.base.durations import DAY
from windmesh.base.errors import InputError, WindmeshError
from windmesh.data.detailed import DetailedSeries
from windmesh.data.series import Series
from windmesh.model.fitted import Model
from windmesh.model.outlook import Outlook
from windmesh.model.reserve import CONFIDENCE, LEVELS, Reserves, check_confidence
from windmesh.planning.adequacy import LeadScore
from windmesh.planning.blocks import ReserveBlock, check_block, reserve_blocks
from windmesh.planning.day import DayRisk, DeliveryDay, day_risk, delivery_day, market_zone
from windmesh.planning.imbalance import whole_paths, whole_reserves
from windmesh.planning.moment import LAST_MOMENT
from windmesh.planning.rest import RestOfSystem, RestSummary
from windmesh.planning.scenarios import Scenarios
from windmesh.planning.totals import LateFarm

DAY_SCENARIOS = 2000  # a chance from this many is within about 2 points
MOST_SERVED_SCENARIOS = 1000
GREATEST_SEED = 2**32 - 1
RECENT_SECONDS = DAY

PAST = "past"
EXTRAPOLATED = "extrapolated"
PARTIAL = "partial"
OLD_ACTUALS = "old_actuals"
RUNNING = "running"
FLAGS = (PAST, EXTRAPOLATED, PARTIAL, OLD_ACTUALS, RUNNING)


@dataclass(frozen=True)
class OutlookRequest:
    """block_seconds, scenarios and reduce_to are 0 where they are not wanted.

    zone: where days and blocks count from midnight. UTC if empty.
    day: one delivery day, as today, tomorrow or 2027-01-05. All coming periods if empty.
    rest: what the reserves cover besides wind.
    at: a past time, for the outlook that a node served then.
    """

    confidence: float = CONFIDENCE
    block_seconds: int = 0
    zone: str = ""
    scenarios: int = 0
    reduce_to: int = 0
    seed: int = 0
    day: str = ""
    rest: RestOfSystem | None = None
    at: int | None = None

    def check(self, step_seconds: int, most_scenarios: int) -> None:
        check_confidence(self.confidence)
        if self.block_seconds:
            check_block(self.block_seconds, step_seconds)
        delivery_day(self.day or "today", self.zone, 0)
        if self.rest:
            self.rest.check(step_seconds)
        if not 0 <= self.scenarios <= most_scenarios:
            raise InputError(f"ask for 1 to {most_scenarios:,} scenarios, not {self.scenarios:,}")
        if not 0 <= self.reduce_to <= self.scenarios:
            raise InputError(f"to reduce to {self.reduce_to:,} scenarios, ask for more than that")
        self.check_time()
        if not 0 <= self.seed <= GREATEST_SEED:
            raise InputError(f"the seed must be a whole number from 0 to {GREATEST_SEED}")

    def check_time(self) -> None:
        if not 0 <= (self.at or 0) < LAST_MOMENT:
            raise InputError("the time of a past outlook must be from the years 1970 to 2999")

    def check_answer(self, report: "OutlookReport") -> None:
        """A node of an earlier version passes over what it doesn't know, without a word."""
        if (self.day and not report.delivery_day) or (self.rest and not report.rest):
            raise WindmeshError(
                f"{report.served_by} is too old to give a delivery day or the whole imbalance. "
                "Upgrade it, or ask another with --node."
            )
        if self.at is not None and not report.replayed:
            raise WindmeshError(
                f"{report.served_by} is too old to keep an audit trail. Ask another with --node."
            )


@dataclass(frozen=True)
class OutlookPeriod:
    """A period after the last known actual, with its reserves as in `Reserves`.

    error_mw: the quantile of wind's error at each of the report's levels.
    flags: those of FLAGS that apply.
    coverage: the share of the capacity whose forecasts were summed.
    wind_up_mw, wind_down_mw: what wind alone would need, if the reserves cover more.
    forecast_mw, first_forecast_mw: the latest total, and the first.
    forecast_issued: when the latest was summed or came out, if that is known.
    """

    start: int
    forecast_mw: float
    up_mw: float
    down_mw: float
    expected_shortfall_mw: float
    expected_unserved_mw: float
    error_mw: tuple[float, ...]
    flags: tuple[str, ...] = ()
    coverage: float = 1.0
    wind_up_mw: float | None = None
    wind_down_mw: float | None = None
    first_forecast_mw: float | None = None
    forecast_issued: int | None = None


@dataclass(frozen=True)
class KnownPeriod:
    """forecast_mw: the first total. coverage: the share of capacity that was measured."""

    start: int
    forecast_mw: float
    actual_mw: float
    coverage: float | None = 1.0  # None from a node of windmesh 0.2


@dataclass(frozen=True)
class PeriodOutcome:
    """error_mw: against the total that was served. coverage: the share that was measured."""

    start: int
    actual_mw: float
    error_mw: float
    coverage: float


@dataclass(frozen=True)
class OutlookReport:
    """Times are seconds since 1970 UTC.

    actuals_until: the end of the last period with a known actual.
    recent: the known periods of the day before that.
    missing: the starts of periods that have no forecast, and so no reserve.
    day: of the delivery day's periods that are not past, or else of the first 24 such hours.
    zone, delivery_day, rest: as they were asked for.
    late: the farms that give nothing now, or that the latest actual lacks.
    warning_codes: the kinds of warning that a cluster's outlook has.
    served_by, served_at, track_record: only in a cluster's outlook.
    replayed: it is from a node's audit trail. outcomes: what has since come in its periods.
    """

    confidence: float
    capacity_mw: float
    step_seconds: int
    levels: tuple[float, ...]
    actuals_until: int | None
    recent: tuple[KnownPeriod, ...]
    periods: tuple[OutlookPeriod, ...] = ()
    missing: tuple[int, ...] = ()
    blocks: tuple[ReserveBlock, ...] = ()
    day: DayRisk | None = None
    scenarios: Scenarios | None = None
    warnings: tuple[str, ...] = ()
    synthetic: bool = False
    fit_id: str = ""
    served_by: str = ""
    served_at: int | None = None
    track_record: tuple[LeadScore, ...] = ()
    zone: str = ""
    delivery_day: DeliveryDay | None = None
    rest: RestSummary | None = None
    late: tuple[LateFarm, ...] = ()
    warning_codes: tuple[str, ...] = ()
    replayed: bool = False
    outcomes: tuple[PeriodOutcome, ...] = ()

    @property
    def coming(self) -> tuple[OutlookPeriod, ...]:
        return tuple(period for period in self.periods if PAST not in period.flags)

    def periods_in(self, block: ReserveBlock) -> list[OutlookPeriod]:
        """Those that overlap it."""
        return [p for p in self.periods if block.start - self.step_seconds < p.start < block.end]


def outlook_of(model: Model, totals: Series) -> Outlook | None:
    """None if no period follows the last actual. In `totals`, an unknown actual is NaN."""
    if not len(totals) or np.isfinite(totals.actual[-1]):
        return None
    known = DetailedSeries.of(totals)
    return model.outlook(
        totals.times.astype("datetime64[s]"),
        totals.forecast,
        totals.actual,
        runs=known.runs,
        coverage=known.coverage,
        forecast_coverage=known.forecast_coverage,
    )


def report_outlook(
    model: Model, totals: Series, request: OutlookRequest, now: float | None = None
) -> OutlookReport:
    """Every row of `totals` has a forecast. Periods that ended by `now` are flagged as past.

    It has all the periods. `delivery.for_delivery` then cuts it to the day that was asked for.
    """
    step, clock = totals.step_seconds, time.time() if now is None else now
    day = delivery_day(request.day, request.zone, clock) if request.day else None
    known = np.isfinite(totals.actual)
    until = int(totals.times[known][-1]) + step if known.any() else None
    report = OutlookReport(
        confidence=request.confidence,
        capacity_mw=float(model.capacity_mw),
        step_seconds=step,
        levels=LEVELS,
        actuals_until=until,
        recent=recent_periods(totals),
        synthetic=model.provenance.synthetic,
        fit_id=model.provenance.fit_id,
        zone=request.zone,
        delivery_day=day,
        rest=request.rest.summary() if request.rest else None,
    )
    if (outlook := outlook_of(model, totals)) is None:
        return report
    times = outlook.times.astype(np.int64)
    wind = outlook.reserves(request.confidence)
    reserves = whole_reserves(outlook, request.rest, request.confidence) if request.rest else wind
    past = np.zeros(len(times), bool) if now is None else times + step <= now
    flags = {
        PAST: past,
        RUNNING: (times <= clock) & (clock < times + step),
        EXTRAPOLATED: model.extrapolates(wind.forecast_mw),
        PARTIAL: outlook.partial,
    }
    expected = np.arange(times[0] if until is None else until, times[-1], step)
    report = replace(
        report,
        periods=_periods(outlook, reserves, wind if request.rest else None, flags, totals),
        missing=tuple(np.setdiff1d(expected, times).tolist()),
        warnings=reserves.warnings,
    )
    start, end = (day.start - step + 1, day.end) if day else (int(times[0]), int(times[-1]) + 1)
    if not (wanted := (times >= start) & (times < end)).any():
        return report
    if len(coming := times[wanted & ~past]):
        first = int(coming[0])
        last = end if day else first + DAY
        # Paths for a whole week would cost seven times as much, and tell no more of its first day.
        near = totals.between(None, last + DAY)
        shorter = outlook_of(model, near) if len(near) < len(totals) else None
        paths = Scenarios.draw(shorter or outlook, DAY_SCENARIOS, 0).between(first, last)
        whole = whole_paths(paths, request.rest, 0) if request.rest else None
        held = np.isin(times, paths.times)
        up, down = reserves.up_mw[held], reserves.down_mw[held]
        report = replace(report, day=day_risk(paths, up, down, request.confidence, whole))
    if request.block_seconds:
        zone = market_zone(request.zone)
        blocks = reserve_blocks(times, step, reserves, request.block_seconds, zone)
        report = replace(report, blocks=blocks)
    if request.scenarios:
        paths = Scenarios.draw(outlook, request.scenarios, request.seed).between(start, end)
        kept = paths.reduced(request.reduce_to) if request.reduce_to else paths
        report = replace(report, scenarios=kept)
    return report


def recent_periods(totals: Series) -> tuple[KnownPeriod, ...]:
    """The known periods of the day up to the last actual."""
    known = DetailedSeries.of(totals)[np.isfinite(totals.actual)]
    if len(known):
        known = known.between(int(known.times[-1]) + known.step_seconds - RECENT_SECONDS, None)
    shares = [s for s in (known.coverage, known.forecast_coverage) if s is not None]
    coverage = np.min([np.ones(len(known)), *shares], axis=0)
    rows = zip(known.times.tolist(), known.power.tolist(), coverage.tolist(), strict=True)
    return tuple(KnownPeriod(start, mw[1], mw[0], share) for start, mw, share in rows)


def _periods(
    outlook: Outlook,
    reserves: Reserves,
    wind: Reserves | None,
    flags: dict[str, NDArray[np.bool_]],
    totals: Series,
) -> tuple[OutlookPeriod, ...]:
    quantiles, issued = outlook.quantiles(LEVELS).tolist(), outlook.forecast_issued.astype(np.int64)
    first_issued = DetailedSeries.of(totals).issued
    is_first = np.isnat(outlook.forecast_issued)
    issued[is_first] = 0 if first_issued is None else first_issued[-len(issued) :][is_first]
    return tuple(
        OutlookPeriod(
            start=start,
            forecast_mw=float(reserves.forecast_mw[row]),
            up_mw=float(reserves.up_mw[row]),
            down_mw=float(reserves.down_mw[row]),
            expected_shortfall_mw=float(reserves.expected_shortfall_mw[row]),
            expected_unserved_mw=float(reserves.expected_unserved_mw[row]),
            error_mw=tuple(quantiles[row]),
            flags=tuple(flag for flag, applies in flags.items() if applies[row]),
            wind_up_mw=float(wind.up_mw[row]) if wind else None,
            wind_down_mw=float(wind.down_mw[row]) if wind else None,
            coverage=float(outlook.forecast_coverage[row]),
            first_forecast_mw=float(outlook.first_forecast_mw[row]),
            forecast_issued=int(issued[row]) or None,
        )
        for row, start in enumerate(outlook.times.astype(np.int64).tolist())
    )
