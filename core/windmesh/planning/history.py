"""Past periods: the total that came in each, beside the reserves that a node had stated for it.

What was stated is the node's last word before the period began, since that is what could be acted
on. A node that was not running then gives its last word before the total came. The statement then
stands, while the total may still change: an exact one replaces a provisional one.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np

from windmesh.base.troubles import Code, Trouble
from windmesh.data.json_form import Share, Size, Time, says
from windmesh.data.series import iso_time
from windmesh.model.fitted import Model
from windmesh.model.provisional import alarm_noise
from windmesh.model.reserve import CONFIDENCE, LEVELS
from windmesh.planning.totals import RecentTotals

if TYPE_CHECKING:
    from windmesh.model.outlook import Outlook

BOUND_CONFIDENCE = 0.999
MOST_PERIODS = 10_000  # in one answer
# In a calm the bounds are next to nothing. An error under this share of capacity is no emergency.
LEAST_EMERGENCY = 0.01

Side = Literal["up", "down"]


@dataclass(frozen=True)
class PastPeriod:
    """A period's total output, and wind's reserves at 99% as they were stated for it.

    From `stated_at` on, each field is None if the node stated nothing.
    """

    start: Annotated[Time, says("Its start.", key="timestamp")]
    end: Time
    capacity_mw: Annotated[Size, says("Of the fleet that its totals are for.")]
    forecast_mw: Annotated[float, says("The total that the reserves were held against.")]
    actual_mw: float | None = None
    coverage: Annotated[Share, says("Under 1 for a provisional total, and 1 once exact.")] = 1.0
    noise_mw: Annotated[Size, says("About the standard deviation of a provisional total.")] = 0.0
    stated_at: Annotated[Time | None, says("Null, as are the reserves, if none were stated.")] = (
        None
    )
    up_mw: Size | None = None
    down_mw: Size | None = None
    up_bound_mw: Annotated[Size | None, says("The upward reserve at 99.9%.")] = None
    down_bound_mw: Annotated[Size | None, says("The downward reserve at 99.9%.")] = None
    error_quantiles_mw: Annotated[tuple[float, ...], says("As stated, at each of `levels`.")] = ()

    @property
    def error_mw(self) -> Annotated[float | None, says("actual_mw - forecast_mw")]:
        return None if self.actual_mw is None else self.actual_mw - self.forecast_mw

    @property
    def ran_out(self) -> Annotated[Side | None, says("The reserve that the error passed, if any.")]:
        return _side_passed(self.error_mw, self.up_mw, self.down_mw)

    @property
    def exceeded(self) -> Annotated[bool, says("The error also passed the bound at 99.9%.")]:
        if self.actual_mw is None or self.up_bound_mw is None or self.down_bound_mw is None:
            return False
        # What idle turbines draw, or a fleet gives above its rating, is no emergency.
        error = min(max(self.actual_mw, 0), self.capacity_mw) - self.forecast_mw
        if abs(error) < LEAST_EMERGENCY * self.capacity_mw:
            return False
        # A provisional total must pass the bound of its own noise as well.
        noise = NormalDist().inv_cdf(BOUND_CONFIDENCE) * self.noise_mw
        up, down = math.hypot(self.up_bound_mw, noise), math.hypot(self.down_bound_mw, noise)
        return _side_passed(error, up, down) is not None


@dataclass(frozen=True)
class PastPeriods:
    """The periods of a range whose total output is known, oldest first."""

    served_by: str
    confidence: Annotated[Share, says("Of up_mw and down_mw.")]
    levels: Annotated[tuple[Share, ...], says("Of each period's quantiles.")]
    periods: tuple[PastPeriod, ...]


def changes(
    kept: Mapping[int, PastPeriod],
    model: Model,
    outlook: "Outlook | None",
    totals: RecentTotals,
    now: float,
) -> list[PastPeriod]:
    """The periods to add to those that are kept, by their start, or to put in their place."""
    periods = _with_totals(kept, model, totals)
    if outlook is not None:
        periods += _with_statements(kept, outlook, totals, int(now))
    return [period for period in periods if period != kept.get(period.start)]


def exceeded_reserve(latest: PastPeriod | None) -> tuple[Trouble, ...]:
    """The alarm, if the latest error lay beyond the bound that was stated for it."""
    if latest is None or not latest.exceeded:
        return ()
    is_up = latest.ran_out == "up"
    trouble = Trouble.of(
        Code.RESERVE_EXCEEDED,
        side="upward" if is_up else "downward",
        start=iso_time(latest.start),
        error=latest.error_mw,
        reserve=latest.up_mw if is_up else latest.down_mw,
    )
    return (trouble,)


def _with_totals(
    kept: Mapping[int, PastPeriod], model: Model, totals: RecentTotals
) -> list[PastPeriod]:
    actual, forecast = totals.actual, totals.latest or totals.forecast
    forecasts = forecast.mw[forecast.times.searchsorted(actual.times)]
    coverages = actual.covered.round(9)  # or an exact total's might fall just short of 1
    noises = actual.capacity_mw * alarm_noise(model.dynamics, coverages)
    columns = actual.times, actual.capacity_mw, forecasts, actual.mw, coverages, noises
    rows = zip(*(column.tolist() for column in columns), strict=True)
    periods = []
    for start, capacity, forecast_mw, mw, coverage, noise in rows:
        period = kept.get(start)
        if period is None or period.stated_at is None:
            period = PastPeriod(start, start + totals.step_seconds, capacity, forecast_mw)
        mw *= period.capacity_mw / capacity  # a farm may have joined since the statement
        periods.append(replace(period, actual_mw=mw, coverage=coverage, noise_mw=noise))
    return periods


def _with_statements(
    kept: Mapping[int, PastPeriod], outlook: "Outlook", totals: RecentTotals, now: int
) -> list[PastPeriod]:
    """For the next period, and for those that have begun with nothing stated in time."""
    step, starts = totals.step_seconds, outlook.times.astype(np.int64)
    reserves, bounds = outlook.reserves(CONFIDENCE), outlook.reserves(BOUND_CONFIDENCE)
    quantiles = outlook.quantiles(LEVELS)
    periods = []
    for row, start in enumerate(starts[starts <= now + step].tolist()):
        if (earlier := kept.get(start)) and _stands(earlier, now):
            continue
        periods.append(
            PastPeriod(
                start=start,
                end=start + step,
                capacity_mw=float(outlook.capacity_mw[row]),
                forecast_mw=float(outlook.forecast_mw[row]),
                stated_at=now,
                up_mw=float(reserves.up_mw[row]),
                down_mw=float(reserves.down_mw[row]),
                up_bound_mw=float(bounds.up_mw[row]),
                down_bound_mw=float(bounds.down_mw[row]),
                error_quantiles_mw=tuple(quantiles[row].tolist()),
            )
        )
    return periods


def _stands(period: PastPeriod, now: int) -> bool:
    """Whether it is too late to state anything else for it, even if the clock is set back."""
    was_in_time = period.stated_at is not None and period.stated_at < period.start
    return period.actual_mw is not None or (was_in_time and period.start <= now)


def _side_passed(error: float | None, up_mw: float | None, down_mw: float | None) -> Side | None:
    if error is None or up_mw is None or down_mw is None:
        return None
    if error < -up_mw:
        return "up"
    return "down" if error > down_mw else None
