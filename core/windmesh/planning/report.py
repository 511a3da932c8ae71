"""What is asked of an outlook, and all that is said of it: by the command, gRPC and HTTP alike.

The JSON, the CSV and the OpenAPI document follow from these declarations. So a new figure for each
period takes a field in `OutlookPeriod`, the same in outlook.proto, and its value in
`Outlook.columns`.
"""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from operator import attrgetter
from typing import Annotated, ClassVar, TypedDict

from windmesh.base.errors import InputError, WindmeshError
from windmesh.base.troubles import Code, Trouble
from windmesh.data.json_form import Share, Size, Time, documented, says
from windmesh.data.series import iso_time
from windmesh.model.reserve import CONFIDENCE, LEVELS, check_confidence
from windmesh.planning.adequacy import LeadScore, lead_json
from windmesh.planning.blocks import ReserveBlock, WindsPart, check_block
from windmesh.planning.day import LAST_MOMENT, DayRisk, DeliveryDay, delivery_day
from windmesh.planning.history import PastPeriod
from windmesh.planning.rest import RestOfSystem, RestSummary
from windmesh.planning.scenarios import Scenarios
from windmesh.planning.totals import LateFarm

MOST_SERVED_SCENARIOS = 1000
GREATEST_SEED = 2**32 - 1

PAST = "past"
EXTRAPOLATED = "extrapolated"
PARTIAL = "partial"
OLD_ACTUALS = "old_actuals"
RUNNING = "running"
FLAGS = (PAST, EXTRAPOLATED, PARTIAL, OLD_ACTUALS, RUNNING)

FleetCapacity = Annotated[Size | None, says("Of the fleet that its total is for.")]


class RunOutError(WindmeshError):
    """A cluster's outlook has no period that is still to come."""


@dataclass(frozen=True)
class OutlookRequest:
    """A question about the outlook.

    block_seconds, scenarios and reduce_to are 0 where they are not wanted.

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


@dataclass(frozen=True)
class OutlookPeriod:
    """A period after the last known actual, with its reserves."""

    JSON_NAME: ClassVar = "Period"

    start: Annotated[Time, says("Its start.", key="timestamp")]
    forecast_mw: Annotated[float, says("The latest total, which the reserves are held against.")]
    up_mw: Annotated[Size, says("Covers the deficit with the confidence.")]
    down_mw: Annotated[Size, says("Covers the surplus with the confidence.")]
    expected_shortfall_mw: Annotated[Size, says("The mean deficit beyond the confidence (CVaR).")]
    expected_unserved_mw: Annotated[Size, says("The mean deficit that up_mw leaves uncovered.")]
    error_mw: Annotated[
        tuple[float, ...], says("Of wind's error, at each of `levels`.", key="error_quantiles_mw")
    ]
    flags: tuple[Annotated[str, documented(enum=list(FLAGS))], ...] = ()
    coverage: Annotated[Share, says("The share of the capacity whose forecasts were summed.")] = 1.0
    wind_up_mw: WindsPart = None
    wind_down_mw: WindsPart = None
    first_forecast_mw: Annotated[float | None, says("The period's first total.")] = None
    forecast_issued: Annotated[Time | None, says("When the latest total was summed.")] = None
    silent_up_mw: Annotated[Size, says("The part of up_mw for the loss of silent farms.")] = 0.0
    capacity_mw: FleetCapacity = None

    @property
    def median_output_mw(self) -> Annotated[float, says("The forecast plus the median error.")]:
        return self.forecast_mw + self.error_mw[LEVELS.index(0.5)]


@dataclass(frozen=True)
class KnownPeriod:
    """A period whose total output is known."""

    start: Annotated[Time, says("Its start.", key="timestamp")]
    forecast_mw: Annotated[float, says("The period's first total.")]
    actual_mw: float
    coverage: Annotated[Share, says("Under 1 for a provisional total, and 1 once exact.")] = 1.0
    capacity_mw: FleetCapacity = None


@dataclass(frozen=True)
class PeriodOutcome:
    """What came in a period, after an outlook for it was served."""

    start: Annotated[Time, says("Its start.", key="timestamp")]
    actual_mw: float
    error_mw: Annotated[float, says("Against the total forecast that was served.")]
    coverage: Annotated[Share, says("Under 1 for a provisional total, and 1 once exact.")]


class Scenario(TypedDict):
    """One path of wind's error."""

    probability: Share
    error_mw: list[float]


def _scenarios_json(paths: Scenarios | None) -> list[Scenario]:
    if paths is None:
        return []
    rows = zip(paths.probability.tolist(), paths.error_mw.tolist(), strict=True)
    return [Scenario(probability=chance, error_mw=errors) for chance, errors in rows]


def _or_null(name: str) -> str | None:
    return name or None


def _or_utc(zone: str) -> str:
    return zone or "UTC"


@dataclass(frozen=True)
class OutlookReport:
    """The reserves of the coming periods, with what they rest on."""

    JSON_NAME: ClassVar = "Outlook"

    confidence: Share
    capacity_mw: Size
    step_seconds: int
    levels: Annotated[tuple[Share, ...], says("Of each period's quantiles.")]
    actuals_until: Annotated[Time | None, says("The end of the last period with an actual.")]
    recent: Annotated[tuple[KnownPeriod, ...], says("The known periods of the day before that.")]
    periods: Annotated[tuple[OutlookPeriod, ...], says("Those after it with a forecast.")] = ()
    missing: Annotated[tuple[Time, ...], says("Periods with no forecast, and so no reserve.")] = ()
    blocks: tuple[ReserveBlock, ...] = ()
    day: Annotated[DayRisk | None, says("Of the delivery day, or else the next 24 hours.")] = None
    scenarios: Annotated[Scenarios | None, says(form=_scenarios_json)] = None
    warnings: Annotated[tuple[str, ...], says("Reasons not to trust it.")] = ()
    synthetic: bool = False
    fit_id: Annotated[str, says("Of the model behind it.")] = ""
    served_by: Annotated[str, says("The node, or null for a file.", form=_or_null)] = ""
    served_at: Time | None = None
    track_record: Annotated[
        tuple[Annotated[LeadScore, says(form=lead_json)], ...],
        says("How this node's reserves at 99% fared in the last 30 days."),
    ] = ()
    zone: Annotated[str, says("Where days and blocks count from midnight.", form=_or_utc)] = ""
    delivery_day: DeliveryDay | None = None
    rest: RestSummary | None = None
    late: Annotated[
        tuple[LateFarm, ...],
        says("The farms that give nothing now, or that the last actual lacks."),
    ] = ()
    warning_codes: Annotated[tuple[str, ...], says("The kinds of warning that it has.")] = ()
    replayed: Annotated[bool, says("It is a past outlook, from the node's audit trail.")] = False
    outcomes: Annotated[
        tuple[PeriodOutcome, ...], says("What has since come in a past outlook's periods.")
    ] = ()
    latest: Annotated[
        PastPeriod | None, says("The last period with an actual, and what this node stated for it.")
    ] = None

    @property
    def coming(self) -> tuple[OutlookPeriod, ...]:
        return tuple(period for period in self.periods if PAST not in period.flags)

    @property
    def next_period(self) -> OutlookPeriod | None:
        """The first that can still be bought for, or else the one that is running."""
        ahead = [period for period in self.coming if RUNNING not in period.flags] or self.coming
        return ahead[0] if ahead else None

    @property
    def run_out(self) -> Trouble | None:
        """The trouble, if no period is still to come."""
        if self.coming:
            return None
        end = self.periods[-1].start + self.step_seconds if self.periods else self.actuals_until
        return Trouble.of(Code.RUN_OUT, after=f" after {iso_time(end)}" if end else "")

    def check_is_current(self) -> None:
        """A program that buys reserves must not get yesterday's, unless it asked for the past."""
        if self.run_out and not self.replayed:
            raise RunOutError(str(self.run_out))

    def periods_in(self, block: ReserveBlock) -> tuple[OutlookPeriod, ...]:
        """Those that overlap it."""
        first = bisect_right(self.periods, block.start - self.step_seconds, key=attrgetter("start"))
        end = bisect_left(self.periods, block.end, key=attrgetter("start"))
        return self.periods[first:end]
