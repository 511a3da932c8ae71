"""The error in each coming period, given the forecasts and the errors seen so far.

The work is done per unit of each period's capacity, in these steps:

    prediction   the centre and the spread, from the recent errors and the forecast's shape
    provisional  more spread where a total lacks a farm
    freshness    more spread where the forecasts are older than the model is used to
    here         the fitted mixtures, moved to that centre and stretched to that spread
    silence      more upward reserve where a farm may be switched off
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windmesh.base.arrays import Floats, Integers, Seed
from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError
from windmesh.data.runs import Runs
from windmesh.data.series import iso_time
from windmesh.data.times import as_seconds
from windmesh.model.distribution import Distribution, ScaledDistribution, as_floats
from windmesh.model.dynamics import DAY_AHEAD_HOURS, UNIT, Dynamics
from windmesh.model.dynamics_prior import assumed_dynamics
from windmesh.model.freshness import FreshHistory, widening_for_age
from windmesh.model.joint import JointModel
from windmesh.model.labelled import frame
from windmesh.model.mixture import HIGHEST, LOWEST
from windmesh.model.prediction import Prediction, Recent, predict
from windmesh.model.predictors import BIAS_LEVELS, RECENT_HOURS
from windmesh.model.provisional import DEVIATION, as_shares, forecast_noise, is_provisional
from windmesh.model.reserve import CONFIDENCE, POWERS, Reserves, cover
from windmesh.model.revisions import usable_runs
from windmesh.model.silence import loss_cover, silences_in, silent_share
from windmesh.model.timeline import as_capacities, in_order, usual_step

if TYPE_CHECKING:
    from pandas import DataFrame

MOST_SCENARIO_PERIODS = 3000  # their correlations take 72 MB
_MOST_SCENARIO_VALUES = 200_000_000
# Scenarios interpolate each period's quantiles between these normal scores.
_SCORES = np.linspace(-4.5, 4.5, 73)


class Outlook:
    """The periods after the last known actual. `Model.outlook` makes one.

    times: (periods,) their starts in UTC, as datetime64[s].
    step_seconds: the length of each.
    lead_hours: (periods,) from the start of the last known period; infinite if there is none.
    forecast_mw: (periods,) their latest total forecasts, which all errors here are against.
    first_forecast_mw: (periods,) their first.
    forecast_issued: (periods,) when the latest came out, as datetime64[s]; NaT for a first.
    forecast_coverage: (periods,) the share of capacity behind it.
    capacity_mw: (periods,) that of each one's fleet.
    error: the distribution of actual - forecast in each.
    warnings: reasons not to trust it.
    """

    def __init__(
        self,
        model: JointModel,
        times: ArrayLike,
        forecast: ArrayLike,
        actual: ArrayLike,
        runs: Runs | None = None,
        coverage: ArrayLike | None = None,
        forecast_coverage: ArrayLike | None = None,
        capacity: ArrayLike | None = None,
        silent: Sequence[tuple[float, ArrayLike]] | None = None,
        fresh_history: FreshHistory | None = None,
    ):
        seconds, order, first_forecasts, actuals = _rows(times, forecast, actual)
        capacities = as_capacities(model.capacity_mw if capacity is None else capacity, len(order))
        capacities = capacities[order]
        measured = as_shares(coverage, len(order), "coverage")[order]
        forecast_shares = as_shares(forecast_coverage, len(order), "forecast_coverage")[order]
        forecasts, issued = first_forecasts.copy(), np.full(len(order), "NaT", "datetime64[s]")
        if (later := usable_runs(runs, seconds, capacities.max(initial=0))) is not None:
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
        self.capacity_mw: Floats = capacities[first:]
        self._model, self._dynamics = model, model.dynamics or _assumed(model)
        self._sizes = self.capacity_mw / model.capacity_mw
        warnings = model.warnings(self.forecast_mw / self._sizes)

        step = usual_step(seconds) if len(seconds) > 1 else model.provenance.step_seconds
        power = np.array([first_forecasts, forecasts, actuals]) / capacities
        recent, faults = _recent(model, seconds, step, power, measured)
        if later is not None:
            recent = replace(
                recent, runs=later.scaled(1 / capacities[seconds.searchsorted(later.times)])
            )
        known = np.flatnonzero(~np.isnan(recent.error))
        last = recent.seconds[known[-1]] if len(known) else -np.inf
        self.lead_hours: Floats = (seconds[first:] - last) / HOUR
        self.step_seconds: int = step
        self._recent, self._known, self._fresh_history = recent, known, fresh_history
        self._silent_share = self._silence(silent)
        self.error: Distribution = self._distribution(self._prediction())
        doubts = self._doubts(step, faults, has_runs=later is not None)
        self.warnings: tuple[str, ...] = (*warnings, *doubts)

    def __repr__(self) -> str:
        return f"<Outlook of {len(self.times)} periods from {self.times[0]}Z>"

    @property
    def partial(self) -> NDArray[np.bool_]:
        """(periods,) whether each forecast lacks a farm."""
        return is_provisional(self.forecast_coverage)

    def quantiles(self, levels: ArrayLike) -> Floats:
        """The error at each level, in MW: (periods, levels)."""
        return self.error.quantiles(levels)

    def reserves(self, confidence: float = CONFIDENCE) -> Reserves:
        """The reserves for each period, as `size_reserves` gives them, and for silent farms."""
        model, forecast, error = self._model, self.forecast_mw, self.error
        wind = cover(model, error, forecast, confidence, self.warnings, self.times)
        wind = replace(wind, extrapolated=model.extrapolates(forecast / self._sizes))
        if not self._silent_share.any():
            return wind
        added = loss_cover(error, forecast, self.capacity_mw, self._silent_share, confidence)
        up = wind.up_mw + added
        return replace(
            wind, up_mw=up, silent_up_mw=added, expected_unserved_mw=error.shortfall(-up)
        )

    def columns(self, reserves: Reserves) -> dict[str, NDArray[Any]]:
        """(periods,) each figure by its name, in the order of the CSV.

        Both `to_frame` and the periods of a served outlook are made from these.
        """
        is_extrapolated = np.asarray(reserves.extrapolated)
        flags = [
            _flags(extrapolated=extrapolated, partial=partial)
            for extrapolated, partial in zip(is_extrapolated, self.partial, strict=True)
        ]
        return {
            **{name: getattr(reserves, name) for name in POWERS},
            "coverage": self.forecast_coverage,
            "flags": np.array(flags),
            "first_forecast_mw": self.first_forecast_mw,
            "forecast_issued": self.forecast_issued,
            "silent_up_mw": np.full(len(self.times), reserves.silent_up_mw),
            "capacity_mw": self.capacity_mw,
            "median_output_mw": self._median_output_mw,
        }

    def to_frame(self, confidence: float = CONFIDENCE) -> "DataFrame":
        """The columns of `windmesh outlook --csv`, on an index in UTC."""
        table = frame(self.times, self.columns(self.reserves(confidence)))
        return table.assign(forecast_issued=table.forecast_issued.dt.tz_localize("UTC"))

    def scenarios(self, count: int, random_state: Seed = None) -> Floats:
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
    def _median_output_mw(self) -> Floats:
        return self.forecast_mw + self.error.median()

    @cached_property
    def _quantiles_at_scores(self) -> Floats:
        from scipy.special import ndtr

        return self.quantiles(ndtr(_SCORES))

    @cached_property
    def _root(self) -> Floats:
        """The Cholesky factor of the copula's correlations."""
        hours = self._recent.hours
        correlation = self._dynamics.correlation(hours[-len(self.times) :], hours[self._known[-3:]])
        return np.asarray(np.linalg.cholesky(correlation), np.float64)

    def _silence(self, silent: Sequence[tuple[float, ArrayLike]] | None) -> Floats:
        """(periods,) the share of the fleet whose loss is to be covered."""
        recent, starts = self._recent, self.times.astype(np.int64)
        if silent is None:
            known = recent.seconds[self._known], recent.coverage[self._known]
            return silent_share(silences_in(*known, self.step_seconds), starts)
        try:
            silences = [(float(mw), int(as_seconds([until])[0])) for mw, until in silent or ()]
        except (TypeError, ValueError):
            raise InputError("give `silent` as a list of (MW, time), or [] for none") from None
        return (silent_share(silences, starts) / self.capacity_mw).clip(0, 1)

    def _prediction(self) -> Prediction:
        """Each coming period's centre and spread, widened for old and for provisional forecasts."""
        dynamics, recent = self._dynamics, self._recent
        centre, spread, blend = predict(dynamics, recent, len(self.times))
        if dynamics.has_runs and len(self._known):
            now = recent.seconds[self._known[-1]] + self.step_seconds
            spread = spread * widening_for_age(recent.runs, now, self.lead_hours)
        if self._fresh_history:
            spread = spread * self._fresh_history.widening(self.lead_hours)
        if self.partial.any():
            spread = np.hypot(spread, forecast_noise(self.forecast_coverage, centre) / DEVIATION)
        return Prediction(centre, spread, blend)

    def _distribution(self, prediction: Prediction) -> Distribution:
        """The error in MW: each lead's mixture, moved to the centre and stretched to the spread.

        Between two fitted leads, their mixtures are mixed.
        """
        (centre, spread, blend), model, leads = prediction, self._model, self._dynamics.leads
        stretch, level, used = spread / UNIT, centre.clip(0, 1), np.flatnonzero(blend.any(axis=0))
        weights, means, deviations = zip(
            *(leads[i].mixture.given(level) for i in used), strict=True
        )
        centres = centre[:, None] + stretch[:, None] * (np.hstack(means) - level[:, None])
        error = Distribution(
            np.hstack([own * blend[:, [i]] for own, i in zip(weights, used, strict=True)]),
            model.capacity_mw * centres,
            model.capacity_mw * np.concatenate(deviations),
            model.limits_mw,
            model.band_mw,
            offset=self.forecast_mw / self._sizes,
            stretch=stretch,
        )
        return error if (self._sizes == 1).all() else ScaledDistribution(error, self._sizes)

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
    """The sorted starts, the order that sorts them, and the forecasts and actuals in that order."""
    forecasts = np.atleast_1d(as_floats(forecast, "the forecast"))
    actuals = np.atleast_1d(as_floats(actual, "the actual"))
    if forecasts.ndim != 1 or forecasts.shape != actuals.shape:
        raise InputError(
            "forecast and actual must be two series of totals with the same length, but their "
            f"shapes are {forecasts.shape} and {actuals.shape}: give NaN for an unknown actual"
        )
    seconds, order = in_order(times, len(forecasts))
    return seconds, order, forecasts[order], actuals[order]


def _recent(
    model: JointModel, seconds: Integers, step_seconds: int, power: Floats, coverage: Floats
) -> tuple[Recent, int]:
    """The recent and coming periods that have a forecast, and the number of faults left out.

    power: (3, n) the first forecast, the latest forecast and the actual, per unit.
    """
    first, forecast, actual = power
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
    columns = np.where(np.isnan(first), forecast, first.clip(0, 1)), forecast, error, coverage
    return Recent(seconds[kept], step_seconds, *(column[kept] for column in columns)), faults


def _assumed(model: JointModel) -> Dynamics:
    """Dynamics for a model that has none: the prior's, with this model's bias and size of error."""
    medians = model.error_given(BIAS_LEVELS * model.capacity_mw).ppf(0.5) / model.capacity_mw
    return assumed_dynamics(model.mixture.scaled(1 / model.capacity_mw), medians)


def _flags(**applies: bool) -> str:
    """The names that apply to one period, as the CSV has them."""
    return " ".join(name for name, is_set in applies.items() if is_set)
