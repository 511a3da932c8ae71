"""The error in each coming period, given the forecasts and the errors seen so far."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError
from windmesh.data.periods import LATEST
from windmesh.data.runs import Runs
from windmesh.data.series import iso_time
from windmesh.model.distribution import Distribution, as_floats
from windmesh.model.dynamics import DAY_AHEAD_HOURS, FIRST_ERRORS_HOURS, UNIT, Dynamics, spread_from
from windmesh.model.dynamics_prior import assumed_dynamics
from windmesh.model.fitted import Model
from windmesh.model.margin import as_shares, margin
from windmesh.model.mixture import HIGHEST, LOWEST
from windmesh.model.predictors import BIAS_LEVELS, RECENT_HOURS, History, spread_shape
from windmesh.model.reserve import CONFIDENCE, Reserves, cover
from windmesh.model.revisions import Revisions, usable_runs
from windmesh.model.timeline import in_order, usual_step

if TYPE_CHECKING:
    from pandas import DataFrame

MOST_SCENARIO_PERIODS = 3000  # their correlations take 72 MB
_MOST_SCENARIO_VALUES = 200_000_000
# With only one of the last hours known, the next hour's spread is wider by this share.
_GAP_HOURS, _GAP_WIDENING = 6, 0.2
_MARGIN_HOURS = 2  # the latest errors, which an outlook leans on
# Scenarios interpolate each period's quantiles between these normal scores.
_SCORES = np.linspace(-4.5, 4.5, 73)


# A history, its rows for the coming periods, and for each lead 1 if it looks at that history.
_View = tuple[History, Integers, Floats]


class Outlook:
    """The periods after the last known actual. `Model.outlook` makes one.

    times: (periods,) their starts in UTC, as datetime64[s].
    step_seconds: the length of each.
    lead_hours: (periods,) from the start of the last known period; infinite if there is none.
    forecast_mw: (periods,) their latest total forecasts, which all errors here are against.
    first_forecast_mw: (periods,) their first.
    forecast_issued: (periods,) when the latest came out, as datetime64[s]; NaT for a first.
    forecast_coverage: (periods,) the share of capacity behind it.
    error: the distribution of actual - forecast in each.
    warnings: reasons not to trust it.
    """

    def __init__(
        self,
        model: Model,
        times: ArrayLike,
        forecast: ArrayLike,
        actual: ArrayLike,
        runs: Runs | None = None,
        coverage: ArrayLike | None = None,
        forecast_coverage: ArrayLike | None = None,
    ):
        seconds, order, first_forecasts, actuals = _rows(times, forecast, actual)
        measured = as_shares(coverage, len(order), "coverage")[order]
        forecast_shares = as_shares(forecast_coverage, len(order), "forecast_coverage")[order]
        forecasts, issued = first_forecasts.copy(), np.full(len(order), "NaT", "datetime64[s]")
        if (later := usable_runs(runs, seconds, model.capacity_mw)) is not None:
            found, rows = later.latest(seconds)
            forecasts[found], issued[found] = later.forecast[rows], later.issued[rows]
        given = np.flatnonzero(~np.isnan(actuals))
        first = int(given[-1]) + 1 if len(given) else 0
        if first == len(seconds):
            raise InputError(
                "no period follows the last actual: add the coming periods' forecasts, with NaN "
                "as their actual"
            )
        if len(missing := seconds[first:][np.isnan(forecasts[first:])]):
            raise InputError(
                f"the coming period at {iso_time(int(missing[0]))} has no forecast: give one, or "
                "leave the period out"
            )
        self.times: NDArray[np.datetime64] = seconds[first:].astype("datetime64[s]")
        self.forecast_mw: Floats = forecasts[first:]
        self.first_forecast_mw: Floats = first_forecasts[first:]
        self.forecast_issued: NDArray[np.datetime64] = issued[first:]
        self.forecast_coverage: Floats = forecast_shares[first:]
        warnings = model.warnings(self.forecast_mw)

        step = usual_step(seconds) if len(seconds) > 1 else model.provenance.step_seconds
        history, faults = _history(model, seconds, forecasts, actuals, step)
        targets = np.arange(len(history.seconds))[-len(self.times) :]
        last = history.seconds[history.known[-1]] if len(history.known) else -np.inf
        self.lead_hours: Floats = (seconds[first:] - last) / HOUR
        self.step_seconds: int = step
        self._model = model
        self._dynamics = model.dynamics or _assumed(model)
        self._history = history
        is_latest = (seconds > last - _MARGIN_HOURS * HOUR) & ~np.isnan(actuals)
        least = float(measured[is_latest].min(initial=1))
        self._margin = margin(self._dynamics.error_scale, least, self.forecast_coverage)
        self._views = [(history, targets, np.ones(len(self._dynamics.leads)))]
        if later is not None and self._dynamics.has_runs and len(history.known):
            self._views = self._split(later, first_forecasts[seconds.searchsorted(history.seconds)])
        self.error: Distribution = self._distribution()
        doubts = self._doubts(step, faults, has_runs=later is not None)
        self.warnings: tuple[str, ...] = (*warnings, *doubts)

    def __repr__(self) -> str:
        return f"<Outlook of {len(self.times)} periods from {self.times[0]}Z>"

    @property
    def partial(self) -> NDArray[np.bool_]:
        """(periods,) whether each forecast lacks a farm. Rounding of the shares doesn't count."""
        return self.forecast_coverage < 1 - 1e-9

    def quantiles(self, levels: ArrayLike) -> Floats:
        """The error at each level, in MW: (periods, levels)."""
        return self.error.quantiles(levels)

    def reserves(self, confidence: float = CONFIDENCE) -> Reserves:
        """The reserves for each period, as `size_reserves` gives them."""
        model, forecast = self._model, self.forecast_mw
        return cover(model, self.error, forecast, confidence, self.warnings, self.times)

    def to_frame(self, confidence: float = CONFIDENCE) -> "DataFrame":
        """The columns of `windmesh outlook --csv`, on an index in UTC."""
        table = self.reserves(confidence).to_frame()
        applies = zip(table.pop("extrapolated"), self.partial, strict=True)
        flags = [
            " ".join(["extrapolated"] * beyond + ["partial"] * bool(part))
            for beyond, part in applies
        ]
        table = table.assign(
            coverage=self.forecast_coverage,
            flags=flags,
            first_forecast_mw=self.first_forecast_mw,
            forecast_issued=self.forecast_issued,
        )
        return table.assign(forecast_issued=table.forecast_issued.dt.tz_localize("UTC"))

    def scenarios(
        self, count: int, random_state: int | np.random.Generator | None = None
    ) -> Floats:
        """Equally likely paths of the error, in MW: (count, periods).

        Each period keeps its own distribution, and a Gaussian copula joins them.
        """
        periods = len(self.times)
        if periods > MOST_SCENARIO_PERIODS:
            raise InputError(
                f"scenarios cover at most {MOST_SCENARIO_PERIODS:,} periods, not {periods:,}: "
                "give fewer forecasts"
            )
        most = _MOST_SCENARIO_VALUES // periods
        if not isinstance(count, int | np.integer) or not 1 <= count <= most:
            raise InputError(
                f"the number of scenarios must be a whole number from 1 to {most:,}, not {count!r}"
            )
        paths = np.random.default_rng(random_state).standard_normal((count, periods)) @ self._root.T
        for period, quantiles in enumerate(self._quantiles_at_scores):
            paths[:, period] = np.interp(paths[:, period], _SCORES, quantiles)
        return paths

    @cached_property
    def _quantiles_at_scores(self) -> Floats:
        from scipy.special import ndtr

        return self.quantiles(ndtr(_SCORES))

    @cached_property
    def _root(self) -> Floats:
        """The Cholesky factor of the copula's correlations."""
        history = self._history
        hours = (history.seconds - history.seconds[0]) / HOUR
        known = hours[history.known[-3:]]
        correlation = self._dynamics.correlation(hours[-len(self.times) :], known)
        return np.asarray(np.linalg.cholesky(correlation), np.float64)

    def _split(self, runs: Runs, first_mw: Floats) -> list[_View]:
        """The long leads see the first forecasts' errors, as they did in the fit."""
        [(history, targets, _)], capacity = self._views, self._model.capacity_mw
        first = np.where(np.isnan(first_mw), history.forecast, (first_mw / capacity).clip(0, 1))
        errors = history.forecast + history.error - first
        earlier = History(history.seconds, first, errors, self.step_seconds)
        origins = np.full(len(targets), history.known[-1])
        revisions = Revisions(history.seconds, first, runs, capacity)
        is_long = np.array([lead.hours >= FIRST_ERRORS_HOURS for lead in self._dynamics.leads])
        seen = earlier.seen_from(origins, targets, revisions, as_of=LATEST)
        return [(history, targets, 1.0 * ~is_long), (*seen, 1.0 * is_long)]

    def _distribution(self) -> Distribution:
        """Between two fitted leads, the coefficients are interpolated and the mixtures mixed."""
        history, dynamics, capacity = self._history, self._dynamics, self._model.capacity_mw
        leads, scales, blend = dynamics.leads, dynamics.scales, dynamics.blend(self.lead_hours)
        origins, widening = None, np.ones(len(blend))
        if len(history.known):
            origins = np.full(len(blend), history.known[-1])
            missing = 1 - history.known_share(origins[0], _GAP_HOURS)
            widening += _GAP_WIDENING * missing * (1 - blend[:, -1]) / self.lead_hours.clip(1)
        centre, size = history.forecast[-len(blend) :], np.zeros(len(blend))
        for seen, targets, own in self._views:
            shifts = (blend * own) @ np.array([lead.shift for lead in leads])
            centre = centre + np.vecdot(seen.shifts(targets, origins, scales), shifts)
        for seen, targets, own in self._views:
            spreads = (blend * own) @ np.array([lead.spread for lead in leads])
            size += np.vecdot(seen.spreads(targets, origins, scales, centre), spreads)
        spread = spread_from(size, scales) * widening
        stretch = np.hypot(spread, self._margin * spread_shape(centre)) / UNIT

        level, used = centre.clip(0, 1), np.flatnonzero(blend.any(axis=0))
        weights, means, deviations = zip(
            *(leads[i].mixture.given(level) for i in used), strict=True
        )
        return Distribution(
            np.hstack([own * blend[:, [i]] for own, i in zip(weights, used, strict=True)]),
            capacity * (centre[:, None] + stretch[:, None] * (np.hstack(means) - level[:, None])),
            capacity * np.concatenate(deviations),
            self._model.limits_mw,
            self._model.band_mw,
            offset=self.forecast_mw,
            stretch=stretch,
        )

    def _doubts(self, step_seconds: int, faults: int, has_runs: bool) -> list[str]:
        found, fitted_step = [], self._model.provenance.step_seconds
        if self._model.dynamics is None:
            found.append(
                "The model holds nothing on how its errors persist, so the outlook takes that "
                "from the prior. Refit it, and in the library give `times`."
            )
        elif step_seconds != fitted_step:
            found.append(
                f"The periods are {step_seconds / 60:g} minutes apart, and the model was fitted "
                f"to periods of {fitted_step / 60:g}. Give periods of that length, or refit."
            )
        if has_runs and not self._dynamics.has_runs:
            found.append(
                "The outlook is against the latest forecast runs, which the model has not learned: "
                "its history had none. Refit it with runs."
            )
        elif self._dynamics.has_runs and not has_runs:
            found.append(
                "The model has learned from reissued forecasts, and these periods have only their "
                "first, so the reserves may be too small."
            )
        if faults:
            found.append(
                f"Left out as faults, being far outside 0 to {self._model.capacity_mw:g} MW: "
                f"{faults:,} of the past periods."
            )
        age = self.lead_hours[0] - step_seconds / HOUR
        if self.lead_hours[0] >= DAY_AHEAD_HOURS:
            found.append("No recent actual is known, so this is a day-ahead outlook.")
        elif age >= 1:
            found.append(
                f"The last known actual ended {age:g} h before the first period, which widens "
                "the outlook."
            )
        return found


def _rows(
    times: ArrayLike, forecast: ArrayLike, actual: ArrayLike
) -> tuple[Integers, Integers, Floats, Floats]:
    forecasts = np.atleast_1d(as_floats(forecast, "the forecast"))
    actuals = np.atleast_1d(as_floats(actual, "the actual"))
    if forecasts.ndim != 1 or forecasts.shape != actuals.shape:
        raise InputError(
            "forecast and actual must be two series of totals with the same length, but their "
            f"shapes are {forecasts.shape} and {actuals.shape}: give NaN for an unknown actual"
        )
    seconds, order = in_order(times, len(forecasts))
    return seconds, order, forecasts[order], actuals[order]


def _history(
    model: Model, seconds: Integers, forecasts: Floats, actuals: Floats, step_seconds: int
) -> tuple[History, int]:
    """The recent and coming periods that have a forecast, and the number of faults left out."""
    forecast, actual = forecasts / model.capacity_mw, actuals / model.capacity_mw
    has_forecast = (forecast >= LOWEST) & (forecast <= HIGHEST)
    known = has_forecast & (actual >= LOWEST) & (actual <= HIGHEST)
    recent = seconds > (seconds[known][-1] - RECENT_HOURS * HOUR if known.any() else seconds[0] - 1)
    given = np.count_nonzero(present := recent & ~np.isnan(forecast) & ~np.isnan(actual))
    faults = int(np.count_nonzero(present & ~known))
    if faults > max(1, given / 4):
        raise InputError(
            f"{faults:,} of {given:,} past periods are far outside 0 to {model.capacity_mw:g} MW: "
            "check that they are these farms' totals, in MW"
        )
    kept, forecast = recent & has_forecast, forecast.clip(0, 1)
    error = np.where(known, actual - forecast, np.nan)
    return History(seconds[kept], forecast[kept], error[kept], step_seconds), faults


def _assumed(model: Model) -> Dynamics:
    medians = model.error_given(BIAS_LEVELS * model.capacity_mw).ppf(0.5) / model.capacity_mw
    return assumed_dynamics(model.mixture.scaled(1 / model.capacity_mw), medians)
