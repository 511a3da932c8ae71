"""Fit a model's dynamics by MAP estimation: for each lead a shift, a spread and a mixture.

Every step is continuous in the rows, so totals that differ by rounding give the same outlook.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.data.runs import Runs
from windmesh.estimation.em import Share, maximise, possible
from windmesh.estimation.prior import Prior
from windmesh.estimation.problem import BORROWED_STRENGTH, FitSettings
from windmesh.estimation.tails import Tails, default_tails, traits
from windmesh.model.dynamics import (
    DAY_AHEAD_HOURS,
    FIRST_ERRORS_HOURS,
    UNIT,
    Dynamics,
    Lead,
    kernels,
    spread_from,
)
from windmesh.model.dynamics_prior import (
    LEAD_HOURS,
    PERSISTENCE,
    DynamicsPrior,
    Gaussian,
    default_dynamics_prior,
    error_scale,
)
from windmesh.model.mixture import Mixture
from windmesh.model.predictors import (
    RECENT_SPREADS,
    SPREADS,
    USUAL_ROUGHNESS,
    History,
    Scales,
    spread_shape,
)
from windmesh.model.provisional import DEVIATION, error_noise
from windmesh.model.revisions import Revisions, usable_runs

# These bound the cost: only the latest year is read, and only so many of its rows are targets.
LATEST_SECONDS, _LATEST_ROWS, _MOST_TARGETS = 365 * DAY, 40_000, 4400

# What the prior is worth, in hours of data: for the two scales, and the persistence.
_ERROR_HOURS, _ROUGHNESS_HOURS, _PERSISTENCE_HOURS = 8.0, 6.0, 300.0
_TYPICAL_ERROR = 0.09
_LEAST_ERROR = 0.001
# A spread from d days is itself uncertain: widen it by this over √d.
_CAUTION = 0.25

_FOLDS, _PASSES, _NEWTON_STEPS, _EM_STEPS = 4, 2, 4, 20
# Up to this many hours the prior so outweighs the rows that the mixtures and the persistence would
# hardly move, and they are most of the cost.
_FEW_HOURS = 72
LARGEST_MISS = 8.0  # in spreads; a wilder one says no more about the spread
_LARGEST_SCORE = 12.0  # UNIT times this keeps a rescaled actual within what EM takes
# A provisional period with less coverage than this is left out. Its neighbours then lack a part
# of their predictors, and count this much.
_LEAST_COVERAGE, _BESIDE_GAP = 0.955, 0.1
_LAG_HOURS = (1, 2, 4, 8, 16, 32)


class Regression(NamedTuple):
    """The coefficients of a lead, and for each target its centre, spread and z."""

    shift: Floats
    spread: Floats
    centres: Floats
    spreads: Floats
    scores: Floats


def fit_dynamics(
    times: Integers,
    power: Floats,
    capacity_mw: float,
    step_seconds: int,
    settings: FitSettings,
    prior: DynamicsPrior | None = None,
    tails: Tails | None = None,
    runs: Runs | None = None,
    coverage: Floats | None = None,
) -> Dynamics:
    """Fit rows that `define_problem` has accepted. The result holds no series.

    times: (n,) seconds since 1970, strictly ascending, with any gaps.
    power: (n, 2) actual and forecast MW, as shares of `capacity_mw`.
    prior, tails: in place of the tables that windmesh ships.
    runs: later totals. Each lead then learns from those that were out at that lead.
    coverage: (n,) the share of capacity behind each error.
    """
    prior = prior or default_dynamics_prior()
    tails = tails or default_tails()
    coverage = np.ones(len(times)) if coverage is None else coverage
    is_noisy = _too_noisy(coverage)
    first = history = latest_history(times[~is_noisy], power[~is_noisy] / capacity_mw, step_seconds)
    revisions = None
    if (runs := usable_runs(runs, first.seconds, capacity_mw)) is not None:
        revisions = Revisions(first.seconds, first.forecast, runs, capacity_mw)
        history = History.revised(first, revisions)
    rows = len(history.known)
    targets = np.linspace(0, rows - 1, min(rows, _MOST_TARGETS)).astype(np.int64)
    row_hours = min(history.row_hours * rows / len(targets), 1.0)
    scales = fit_scales(history, history.known, settings)
    days = rows * history.row_hours / 24

    shares = coverage[times.searchsorted(first.seconds)]
    noise = np.hypot(*error_noise(scales.error, shares, history.forecast)) / DEVIATION
    counts = np.where(_is_beside(times[is_noisy], first.seconds, step_seconds), _BESIDE_GAP, 1.0)
    # As in the mixture's fit, the weights say how rows count beside each other. Together they
    # count as the whole history, or the prior would pull the reserves its way.
    counted_share = float(counts.mean() * (1 - is_noisy.mean()))

    leads, few = [], rows * history.row_hours <= _FEW_HOURS
    for hours in _lead_hours(step_seconds):
        paired, origins = pairs(history, targets, hours)
        # Rows closer than the lead, or than an hour, repeat much of each other's news.
        weight = min(row_hours / min(hours, 1), 1.0) / counted_share
        both = np.hypot(noise[paired], 0 if origins is None else noise[origins])
        trust = 1 / (1 + (both / min(scales.change * math.sqrt(hours), scales.error)) ** 2)
        trust *= counts[paired]
        seen, (shift_prior, spread_prior) = history, prior.at(hours)
        if revisions and len(paired):
            seen = first if hours >= FIRST_ERRORS_HOURS else history
            sizes = [history.typical_error(paired), seen.typical_error(paired)]
            if origins is not None:
                seen, paired = seen.seen_from(origins, paired, revisions)
            spread_prior = _widened(spread_prior, *sizes, seen.typical_error(paired))
        fitted = regress(seen, paired, origins, scales, shift_prior, spread_prior, weight, trust)
        fitted.spread[SPREADS.index("constant")] += caution(days)
        strength = tails.hours * math.sqrt(min(max(hours, 1), 24)) / weight
        expected = tails.mixture(traits(usual_spread(fitted, scales), hours, days))
        mixture = expected if few else _mixture(fitted, Prior.around(expected, strength), trust)
        leads.append(Lead(hours, fitted.shift, fitted.spread, mixture))
    persistence = PERSISTENCE if few else _persistence(first, scales, leads[-1])
    return Dynamics(tuple(leads), *scales, persistence, has_runs=revisions is not None)


def _too_noisy(coverage: Floats) -> Flags:
    """The provisional periods to leave out, as long as most of the history is left.

    The dynamics rest on changes from hour to hour, which are small beside a stand-in.
    """
    is_noisy = coverage < _LEAST_COVERAGE
    return np.asarray(is_noisy & (is_noisy.mean() <= 0.5))


def _is_beside(gaps: Integers, seconds: Integers, step_seconds: int) -> Flags:
    """Whether each period has a gap in the hour before it, or in the hour after."""
    reach = max(HOUR, step_seconds)
    before, after = gaps.searchsorted([seconds - reach, seconds + reach + 1])
    return np.asarray(after > before)


def _widened(spread_prior: Gaussian, *sizes: float) -> Gaussian:
    """The scales are those of the last runs' errors, and earlier runs miss by more.

    sizes: of the last runs' errors, of the recent errors that a lead is given, and of its own.
    """
    last, recent, own = np.log(np.array(sizes) + _LEAST_ERROR)
    mean = spread_prior.mean.copy()
    told = sum(mean[SPREADS.index(name)] for name in RECENT_SPREADS if name.startswith("error"))
    mean[SPREADS.index("constant")] += own - last - told * (recent - last)
    return spread_prior._replace(mean=mean)


def latest_history(times: Integers, rows: Floats, step_seconds: int) -> History:
    """The rows, per unit, that a fit of the dynamics reads."""
    kept = np.flatnonzero(possible(rows))[-_LATEST_ROWS:]
    kept = kept[times[kept] > times[kept[-1]] - LATEST_SECONDS]
    forecast = rows[kept, 1].clip(0, 1)
    return History(times[kept], forecast, rows[kept, 0] - forecast, step_seconds)


def pairs(history: History, targets: Integers, hours: float) -> tuple[Integers, Integers | None]:
    """The targets that a lead is fitted to, and their origins. The day-ahead lead has none."""
    return (targets, None) if hours == DAY_AHEAD_HOURS else history.pairs(targets, hours)


def fit_scales(history: History, rows: Integers, settings: FitSettings) -> Scales:
    """Geometric means of what these rows show and what is typical, or an earlier model's."""

    def between(seen: Floats, least: float, typical: float, typical_hours: float) -> float:
        hours = len(seen) * history.row_hours
        trust, mean = hours / (hours + typical_hours), float(seen.sum()) / max(len(seen), 1)
        return math.pow(max(mean, least), trust) * math.pow(typical, 1 - trust)

    errors, changes = history.sizes(rows)
    typical, worth = _TYPICAL_ERROR, _ERROR_HOURS
    if settings.borrowed is not None:
        typical = error_scale(settings.borrowed)
        worth = (settings.prior_strength or BORROWED_STRENGTH) * history.row_hours
    error = between(errors, _LEAST_ERROR, typical, worth)
    return Scales(error, between(changes, error / 20, USUAL_ROUGHNESS * error, _ROUGHNESS_HOURS))


def regress(
    history: History,
    targets: Integers,
    origins: Integers | None,
    scales: Scales,
    shift_prior: Gaussian,
    spread_prior: Gaussian,
    weight: float = 1.0,
    trust: Floats | float = 1.0,
) -> Regression:
    """Fit the spread and the shift in turn, from the prior's mode. A row counts as `weight`.

    A fit flatters its own rows, so each row's centre comes from the other stretches of time.
    `trust` is less than 1 for a row with a provisional total, or next to one.
    """
    forecast, error = history.forecast[targets], history.error[targets]
    predictors = history.shifts(targets, origins, scales)
    edges = np.linspace(0, len(targets), _FOLDS + 1).astype(int)
    folds = [slice(start, end) for start, end in pairwise(edges)]
    precision = np.diag(shift_prior.deviation**-2)
    surprise = error - predictors @ shift_prior.mean

    def spread_given(misses: Floats, start: Floats) -> tuple[Floats, Floats]:
        sizes = history.spreads(targets, origins, scales, forecast + error - misses)
        found = _fit_spread(sizes, misses, scales, spread_prior, start, weight, trust)
        return found, spread_from(sizes @ found, scales)

    misses = surprise.copy()
    spread, spreads = spread_given(misses, spread_prior.mean)
    for _ in range(_PASSES):
        weighted = predictors.T * (weight * trust * robust_weights(misses, spreads))
        squares = np.array([weighted[:, fold] @ predictors[fold] for fold in folds])
        sums = np.array([weighted[:, fold] @ surprise[fold] for fold in folds])
        square, total = squares.sum(axis=0) + precision, sums.sum(axis=0)
        for fold, own_square, own_sum in zip(folds, squares, sums, strict=True):
            others = np.linalg.solve(square - own_square, total - own_sum)
            misses[fold] = surprise[fold] - predictors[fold] @ others
        spread, spreads = spread_given(misses, spread)
    shift = shift_prior.mean + np.linalg.solve(square, total)
    return Regression(shift, spread, forecast + error - misses, spreads, misses / spreads)


def caution(days: float, share: float = _CAUTION) -> float:
    """What is added to the logarithm of a spread from so many days."""
    return math.log1p(share / math.sqrt(max(days, 0.25)))


def usual_spread(fitted: Regression, scales: Scales) -> float:
    """A lead's mean spread at half output. It may have no rows, so the fleet's error is one."""
    spreads = fitted.spreads / spread_shape(fitted.centres)
    return (float(spreads.sum()) + scales.error) / (len(spreads) + 1)


def robust_weights(misses: Floats, spreads: Floats) -> Floats:
    """For least squares under a hyperbolic likelihood, whose tails are Laplace's."""
    weights: Floats = 1 / (spreads * np.hypot(spreads, misses))
    return weights


def _fit_spread(
    predictors: Floats,
    misses: Floats,
    scales: Scales,
    prior: Gaussian,
    start: Floats,
    weight: float,
    trust: Floats | float = 1.0,
) -> Floats:
    """Newton's method on a Laplace likelihood, with a floor on the curvature against overshoot."""
    spread, precision = start, prior.deviation**-2 / weight
    sizes = np.hypot(misses, _LEAST_ERROR / 10)
    for _ in range(_NEWTON_STEPS):
        relative = np.minimum(sizes / spread_from(predictors @ spread, scales), LARGEST_MISS)
        curvature = (predictors.T * (trust * np.maximum(relative, 1))) @ predictors + np.diag(
            precision
        )
        slope = (trust * (relative - 1)) @ predictors - precision * (spread - prior.mean)
        spread = spread + np.linalg.solve(curvature, slope)
    return spread


def _mixture(fitted: Regression, prior: Prior, trust: Floats) -> Mixture:
    """The paper's MAP-EM, on the rescaled actual and the shifted forecast.

    The shape settles in a few steps. Later ones only trade rows between overlapping components.
    """
    if not len(fitted.scores):
        return prior.mode()
    level = fitted.centres.clip(0, 1)
    rescaled = level + UNIT * fitted.scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE)
    share, mixture = (
        Share(np.column_stack([rescaled, level]), 1.0, weights=trust),
        prior.mode().columns(),
    )
    for _ in range(_EM_STEPS):
        mixture = maximise(prior, share.e_step(mixture).moments, float(trust.sum()))
    return mixture.mixture()


def _lead_hours(step_seconds: int) -> list[float]:
    """The prior's leads and the first, in whole steps."""
    steps = {1, *(math.ceil(hours * HOUR / step_seconds) for hours in LEAD_HOURS[:-1])}
    leads = [count * step_seconds / HOUR for count in sorted(steps)]
    return [*(hours for hours in leads if hours < DAY_AHEAD_HOURS), DAY_AHEAD_HOURS]


def _persistence(history: History, scales: Scales, day_ahead: Lead) -> Floats:
    """The kernels' shares that match how far apart the day-ahead z are at each lag."""
    rows = history.known
    shift = history.shifts(rows, None, scales) @ day_ahead.shift
    sizes = history.spreads(rows, None, scales, history.forecast + shift)
    # Close to normal scores, and unlike ranks continuous in the rows.
    scores = np.arcsinh((history.error - shift) / spread_from(sizes @ day_ahead.spread, scales) / 2)
    variance = float((scores**2).mean()) + 1e-3

    lags = np.array(sorted({history.row_hours, *_LAG_HOURS}))
    basis = 1 - kernels(np.r_[lags, 1e4])
    variogram = PERSISTENCE @ basis
    for index, lag in enumerate(lags):
        later, earlier = history.pairs(rows, lag)
        hours = len(later) * history.row_hours
        trust = hours / (hours + _PERSISTENCE_HOURS * math.sqrt(lag / 8))
        seen = ((scores[later] - scores[earlier]) ** 2).sum() / max(len(later), 1) / 2 / variance
        variogram[index] *= (max(seen, 1e-3) / variogram[index]) ** trust

    # Multiplicative updates keep the shares positive, and weigh each lag's relative misfit alike.
    shares = PERSISTENCE
    for _ in range(100):
        fitted = shares @ basis
        shares = shares * (basis @ (variogram / fitted**2)) / (basis @ (1 / fitted))
    blended: Floats = 0.98 * shares / shares.sum() + 0.02 * PERSISTENCE
    return blended
