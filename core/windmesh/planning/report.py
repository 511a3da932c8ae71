"""All that is said of an outlook, by the command, over gRPC and over HTTP alike."""

from dataclasses import dataclass, replace

import numpy as np

from windmesh.base.durations import DAY
from windmesh.base.errors import InputError
from windmesh.data.series import Series
from windmesh.model.fitted import Model
from windmesh.model.outlook import Outlook
from windmesh.model.reserve import CONFIDENCE, LEVELS, Reserves
from windmesh.planning.adequacy import LeadScore
from windmesh.planning.blocks import ReserveBlock, check_block, reserve_blocks
from windmesh.planning.day import DayRisk, day_risk
from windmesh.planning.scenarios import Scenarios
from windmesh.readings.times.zones import find_zone

DAY_SCENARIOS = 2000  # a chance from this many is within about 2 points
MOST_SERVED_SCENARIOS = 1000
RECENT_SECONDS = DAY

PAST = "past"
EXTRAPOLATED = "extrapolated"
PARTIAL = "partial"
OLD_ACTUALS = "old_actuals"
FLAGS = (PAST, EXTRAPOLATED, PARTIAL, OLD_ACTUALS)


@dataclass(frozen=True)
class OutlookRequest:
    """block_seconds, scenarios and reduce_to are 0 where they are not wanted.

    zone: where blocks count from midnight. UTC if empty.
    """

    confidence: float = CONFIDENCE
    block_seconds: int = 0
    zone: str = ""
    scenarios: int = 0
    reduce_to: int = 0
    seed: int = 0

    def check(self, step_seconds: int, most_scenarios: int) -> None:
        if not 0.5 <= self.confidence <= 1 - 1e-9:
            raise InputError(
                "the confidence must be at least 0.5 and below 1, such as 0.99, "
                f"not {self.confidence:g}"
            )
        if self.block_seconds:
            check_block(self.block_seconds, step_seconds)
        elif self.zone:
            raise InputError("the zone says where blocks start: also give a block, such as 4h")
        try:
            find_zone(self.zone or "UTC")
        except InputError:
            raise InputError(
                f"there is no time zone called {self.zone[:40]!r}: give one such as Europe/Berlin"
            ) from None
        if not 0 <= self.scenarios <= most_scenarios:
            raise InputError(f"ask for 1 to {most_scenarios:,} scenarios, not {self.scenarios:,}")
        if not 0 <= self.reduce_to <= self.scenarios:
            raise InputError(f"to reduce to {self.reduce_to:,} scenarios, ask for more than that")
        if not 0 <= self.seed < 2**32:
            raise InputError(f"the seed must be a whole number from 0 to {2**32 - 1}")


@dataclass(frozen=True)
class OutlookPeriod:
    """A period after the last known actual, with its reserves as in `Reserves`.

    error_mw: the error's quantile at each of the report's levels.
    flags: those of FLAGS that apply.
    coverage: the share of the capacity whose forecasts were summed.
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


@dataclass(frozen=True)
class KnownPeriod:
    start: int
    forecast_mw: float
    actual_mw: float


@dataclass(frozen=True)
class OutlookReport:
    """Times are seconds since 1970 UTC.

    actuals_until: the end of the last period with a known actual.
    recent: the known periods of the day before that.
    missing: the starts of periods that have no forecast, and so no reserve.
    day: of the first 24 hours that are not past.
    served_by, served_at, track_record: only in a cluster's outlook.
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

    @property
    def coming(self) -> tuple[OutlookPeriod, ...]:
        return tuple(period for period in self.periods if PAST not in period.flags)


def outlook_of(model: Model, totals: Series) -> Outlook | None:
    """None if no period follows the last actual. In `totals`, an unknown actual is NaN."""
    if not len(totals) or np.isfinite(totals.actual[-1]):
        return None
    return model.outlook(totals.times.astype("datetime64[s]"), totals.forecast, totals.actual)


def report_outlook(
    model: Model, totals: Series, request: OutlookRequest, now: float | None = None
) -> OutlookReport:
    """Every row of `totals` has a forecast. Periods that ended by `now` are flagged as past."""
    step = totals.step_seconds
    known = np.isfinite(totals.actual)
    until = int(totals.times[known][-1]) + step if known.any() else None
    shown = known & (totals.times >= (until or 0) - RECENT_SECONDS)
    report = OutlookReport(
        confidence=request.confidence,
        capacity_mw=float(model.capacity_mw),
        step_seconds=step,
        levels=LEVELS,
        actuals_until=until,
        recent=tuple(
            KnownPeriod(start, forecast, actual)
            for start, (actual, forecast) in zip(
                totals.times[shown].tolist(), totals.power[shown].tolist(), strict=True
            )
        ),
        synthetic=model.provenance.synthetic,
        fit_id=model.provenance.fit_id,
    )
    if (outlook := outlook_of(model, totals)) is None:
        return report
    times = outlook.times.astype(np.int64)
    reserves = outlook.reserves(request.confidence)
    past = np.zeros(len(times), bool) if now is None else times + step <= now
    expected = np.arange(times[0] if until is None else until, times[-1], step)
    report = replace(
        report,
        periods=_periods(model, outlook, reserves, past.tolist()),
        missing=tuple(np.setdiff1d(expected, times).tolist()),
        warnings=reserves.warnings,
    )
    if not past.all():
        first = int(times[~past][0])
        # Paths for a whole week would cost seven times as much, and tell no more of its first day.
        near = totals.between(None, first + 2 * DAY)
        shorter = outlook_of(model, near) if len(near) < len(totals) else None
        paths = Scenarios.draw(shorter or outlook, DAY_SCENARIOS, 0).between(first, first + DAY)
        day = np.isin(times, paths.times)
        risk = day_risk(paths, reserves.up_mw[day], reserves.down_mw[day], request.confidence)
        report = replace(report, day=risk)
    if request.block_seconds:
        zone = find_zone(request.zone or "UTC")
        blocks = reserve_blocks(times, step, reserves, request.block_seconds, zone)
        report = replace(report, blocks=blocks)
    if request.scenarios:
        paths = Scenarios.draw(outlook, request.scenarios, request.seed)
        kept = paths.reduced(request.reduce_to) if request.reduce_to else paths
        report = replace(report, scenarios=kept)
    return report


def _periods(
    model: Model, outlook: Outlook, reserves: Reserves, past: list[bool]
) -> tuple[OutlookPeriod, ...]:
    quantiles = outlook.quantiles(LEVELS).tolist()
    unseen = model.extrapolates(reserves.forecast_mw).tolist()
    return tuple(
        OutlookPeriod(
            start=start,
            forecast_mw=float(reserves.forecast_mw[row]),
            up_mw=float(reserves.up_mw[row]),
            down_mw=float(reserves.down_mw[row]),
            expected_shortfall_mw=float(reserves.expected_shortfall_mw[row]),
            expected_unserved_mw=float(reserves.expected_unserved_mw[row]),
            error_mw=tuple(quantiles[row]),
            flags=(PAST,) * past[row] + (EXTRAPOLATED,) * unseen[row],
        )
        for row, start in enumerate(outlook.times.astype(np.int64).tolist())
    )
