"""A whole fit in one process, from the same parts that the cluster runs."""

import time
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from windmesh.base.arrays import Floats, Integers
from windmesh.base.errors import InputError
from windmesh.data.runs import Runs
from windmesh.estimation.dynamics import fit_dynamics
from windmesh.estimation.em import Share, m_step
from windmesh.estimation.prior import Prior
from windmesh.estimation.prior_file import read_prior
from windmesh.estimation.problem import FitSettings, Problem, define_problem
from windmesh.estimation.search import Search
from windmesh.model.fitted import Model
from windmesh.model.joint import Provenance
from windmesh.model.labelled import pair, usable_times
from windmesh.model.provisional import as_shares, row_weights
from windmesh.model.timeline import as_capacities, in_order, usual_step


def fit(
    actual: ArrayLike,
    forecast: ArrayLike,
    capacity: ArrayLike,
    *,
    times: ArrayLike | None = None,
    components: int | None = None,
    prior: Model | Prior | None = None,
    prior_strength: float | None = None,
    tolerance: float = FitSettings.tolerance,
    max_iterations: int = FitSettings.max_iterations,
    runs: Runs | None = None,
    coverage: ArrayLike | None = None,
) -> Model:
    """Fit the distribution of the forecast error by MAP estimation (eq. 9–15).

    actual, forecast: total power in MW, one value for each period, in order of time. pandas Series
        are matched by their times, and the periods that only one has are left out.
    capacity: total rated power in MW: a number, or one for each row. Each row then counts as a
        share of its own capacity, and the model is for the last.
    times: the periods' starts, with any gaps; by default the Series' DatetimeIndex. The rows are
        then put in order of time, and the model learns how errors persist, for `Model.outlook`.
    components: the number of Gaussians; by default 20, or as many as `prior` has.
    prior: an earlier model to adapt, which is rescaled by capacity, or raw hyperparameters.
    prior_strength: the number of rows that the default prior or the earlier model is worth.
    tolerance, max_iterations: when to stop; `Model.converged` says which was reached.
    runs: later totals for the periods, whose `forecast` is then the first. The outlook at each lead
        learns from the runs that were out at that lead. It needs `times`.
    coverage: for each row, the share of capacity behind its error. A row with less than 1 is
        provisional, and counts less.

    A stray row with a value below -25% or above 125% of the capacity is left out, and is not
    counted in `Model.samples`. Raises InputError if there are many, or if any value is NaN.
    """
    settings = _settings(prior, prior_strength, components, tolerance, max_iterations)
    columns = {"actual": actual, "forecast": forecast, "capacity": capacity, "coverage": coverage}
    matched, (actual, forecast, capacity, coverage) = pair(times, columns, keep_all=False)
    power = _power(actual, forecast)
    times = usable_times(matched, len(power)) if times is None and matched is not None else matched
    seconds, order = (None, np.arange(len(power))) if times is None else in_order(times, len(power))
    shares = None if coverage is None else as_shares(coverage, len(power), "coverage")[order]
    if runs is not None and seconds is None:
        raise InputError("runs are matched to the rows by time: also give the periods' `times`")
    if np.ndim(capacity) == 0:
        return fit_with(power[order], cast(float, capacity), settings, seconds, runs, shares)
    capacities = as_capacities(capacity, len(power))[order]
    last = float(capacities[-1])
    if isinstance(runs, Runs) and seconds is not None:
        runs = runs.scaled(last / np.interp(runs.times, seconds, capacities))
    return fit_with(rescale(power[order], capacities, last), last, settings, seconds, runs, shares)


def rescale(power: Floats, capacities: Floats, capacity_mw: float) -> Floats:
    """(n, 2) rows, each from its own capacity, as the same shares of `capacity_mw`."""
    return power * (capacity_mw / capacities)[:, None]


def fit_with(
    power: Floats,
    capacity_mw: float,
    settings: FitSettings,
    times: Integers | None = None,
    runs: Runs | None = None,
    coverage: Floats | None = None,
) -> Model:
    """Fit (n, 2) rows of actual and forecast MW. A cluster gives the same model.

    times: (n,) seconds since 1970, strictly ascending.
    """
    weights = row_weights(coverage)
    problem = define_problem(power, capacity_mw, settings, weights)
    started = time.perf_counter()
    share, search = Share(power, capacity_mw, weights=weights), Search(problem, settings)
    while not search.finished:
        search.advance(share.e_step(search.mixture))
    model = build_model(
        problem,
        search.moments,
        iterations=search.iterations,
        converged=search.converged,
        em_seconds=time.perf_counter() - started,
    )
    if times is None:
        return model
    step = usual_step(times)
    return replace(
        model,
        provenance=Provenance(start=int(times[0]), end=int(times[-1]) + step, step_seconds=step),
        dynamics=fit_dynamics(
            times, power, capacity_mw, step, settings, runs=runs, coverage=coverage
        ),
    )


def build_model(
    problem: Problem, moments: Floats, *, iterations: int, converged: bool, em_seconds: float
) -> Model:
    """The model, in MW, that the final (J, 6) moments of a search stand for."""
    return Model(
        mixture=m_step(problem.prior, moments, problem.samples).scaled(problem.capacity_mw),
        capacity_mw=problem.capacity_mw,
        samples=problem.samples,
        iterations=iterations,
        converged=converged,
        em_seconds=em_seconds,
        effective_samples=problem.effective_samples,
        forecast_range_mw=problem.forecast_range_mw,
        prior_source=problem.prior_source,
    )


def read_settings(
    prior_file: Path | None = None, strength: float | None = None, components: int | None = None
) -> FitSettings:
    """Settings from a command's options. The file is a model or a file of hyperparameters."""
    prior = None if prior_file is None else read_prior(Path(prior_file))
    return _settings(prior, strength, components)


def _settings(
    prior: Model | Prior | None,
    strength: float | None,
    components: int | None,
    tolerance: float = FitSettings.tolerance,
    max_iterations: int = FitSettings.max_iterations,
) -> FitSettings:
    borrowed, raw, implied = None, None, FitSettings.components
    if isinstance(prior, Model):
        borrowed = prior.mixture.scaled(1 / prior.capacity_mw)
        implied = len(borrowed.weights)
    elif isinstance(prior, Prior):
        raw, implied = prior, prior.components
    elif prior is not None:
        raise InputError("the prior must be a Model or a Prior: read a file with windmesh.load")
    return FitSettings(
        components=implied if components is None else components,
        tolerance=tolerance,
        max_iterations=max_iterations,
        borrowed=borrowed,
        prior_strength=strength,
        prior=raw,
    )


def _power(actual: ArrayLike, forecast: ArrayLike) -> Floats:
    try:
        columns = [np.atleast_1d(np.asarray(values, dtype=float)) for values in (actual, forecast)]
    except (TypeError, ValueError) as error:
        raise InputError(f"actual and forecast must be numbers, in MW: {error}") from error
    if columns[0].ndim != 1 or columns[0].shape != columns[1].shape:
        raise InputError(
            "actual and forecast must be two series of totals with the same length, "
            f"but their shapes are {columns[0].shape} and {columns[1].shape}"
        )
    return np.column_stack(columns)
