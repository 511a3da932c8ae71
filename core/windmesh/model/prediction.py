"""The centre and the spread of the coming output, from recent periods and a model's dynamics.

All is per unit of capacity. See `dynamics` for what a centre and a spread are.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.data.periods import LATEST
from windmesh.data.runs import Runs
from windmesh.model.dynamics import FIRST_ERRORS_HOURS, Dynamics, spread_from
from windmesh.model.predictors import Doubt, History
from windmesh.model.provisional import DEVIATION, error_noise, filtered, is_provisional
from windmesh.model.revisions import Revisions

# With only one of the last hours known, the next hour's spread is wider by this share.
_GAP_HOURS, _GAP_WIDENING = 6, 0.2
# Bounds on the filter's cost: the provisional periods that it weighs, and the coming hours in which
# their doubt still counts.
_MOST_FILTERED, _DOUBT_HOURS = 288, 24


@dataclass(frozen=True, eq=False)
class Recent:
    """An outlook's input: the recent and the coming periods. Each array is (n,).

    seconds: their starts.
    first, latest: each period's first and latest forecast, per unit.
    error: against the latest, and NaN where it is not known.
    coverage: under 1 where the error is provisional.
    runs: the later forecasts, per unit, if any are out.
    doubt: set once provisional errors have been replaced by estimates.
    """

    seconds: Integers
    step_seconds: int
    first: Floats
    latest: Floats
    error: Floats
    coverage: Floats
    runs: Runs | None = None
    doubt: Doubt | None = None

    @cached_property
    def history(self) -> History:
        return History(self.seconds, self.latest, self.error, self.step_seconds, self.doubt)

    @property
    def hours(self) -> Floats:
        return np.asarray((self.seconds - self.seconds[0]) / HOUR)


class Prediction(NamedTuple):
    """Where the output of each of p coming periods is expected, and how surely.

    centre, spread: (p,) per unit.
    blend: (p, leads) the weight of each fitted lead.
    """

    centre: Floats
    spread: Floats
    blend: Floats


def predict(dynamics: Dynamics, recent: Recent, count: int) -> Prediction:
    """Predict the last `count` periods, taking each provisional error as a noisy measurement.

    If the latest errors are provisional, that takes three steps:

    1. Predict them, and the coming periods, from the errors before.
    2. Move each of those predictions towards its measurement, as far as the noise allows.
    3. Predict the coming periods from these estimates, and widen them by the doubt that is left.
    """
    is_known = ~np.isnan(recent.error)
    is_noisy = is_known & is_provisional(recent.coverage)
    if not is_noisy.any():
        return predict_as_exact(dynamics, recent, count)
    exact = np.flatnonzero(is_known & ~is_noisy)
    start = int(exact[-1]) + 1 if len(exact) else 0
    rows = (start + np.flatnonzero(is_noisy[start:]))[-_MOST_FILTERED:]
    noise = np.array(error_noise(dynamics.error_scale, recent.coverage, recent.latest))

    # An earlier provisional error counts only if it is better than a guess from its neighbours.
    error = recent.error.copy()
    error[np.hypot(*noise) > DEVIATION * dynamics.change_scale] = np.nan
    error[start:] = np.nan
    if not len(rows):
        return predict_as_exact(dynamics, replace(recent, error=error), count)
    waiting = predict_as_exact(dynamics, replace(recent, error=error.copy()), len(error) - start)

    hours, coming = recent.hours, np.arange(len(error) - count, len(error))
    near = coming[hours[coming] <= hours[rows[-1]] + _DOUBT_HOURS][:_MOST_FILTERED]
    both = np.r_[rows, near]
    mean = waiting.centre[both - start] - recent.latest[both]
    predicted = mean, DEVIATION * waiting.spread[both - start]
    found = filtered(
        dynamics, hours[both], hours[exact[-3:]], predicted, recent.error[rows], (*noise[:, rows],)
    )
    doubt = Doubt(*np.zeros((2, len(error))))
    error[rows] = found.error
    doubt.error[rows] = found.error_doubt / DEVIATION
    doubt.change[rows] = found.change_doubt / DEVIATION
    prediction = predict_as_exact(dynamics, replace(recent, error=error, doubt=doubt), count)
    added = np.pad(found.coming_doubt, (0, count - len(near))) / DEVIATION
    return prediction._replace(spread=np.hypot(prediction.spread, added))


def predict_as_exact(dynamics: Dynamics, recent: Recent, count: int) -> Prediction:
    """Predict the last `count` periods, which follow the last known error, by the regressions.

    Between two fitted leads, the coefficients are interpolated.
    """
    history, leads, scales = recent.history, dynamics.leads, dynamics.scales
    targets = np.arange(len(recent.seconds))[-count:]
    origins, lead_hours = None, np.full(count, np.inf)
    if len(history.known):
        origins = np.full(count, history.known[-1])
        lead_hours = (recent.seconds[targets] - recent.seconds[origins]) / HOUR
    blend, widening = dynamics.blend(lead_hours), np.ones(count)
    views = [(history, targets, blend)]
    if origins is not None:
        missing = 1 - history.known_share(origins[0], _GAP_HOURS)
        widening += _GAP_WIDENING * missing * (1 - blend[:, -1]) / lead_hours.clip(1)
        if recent.runs is not None and dynamics.has_runs:
            is_long = np.array([lead.hours >= FIRST_ERRORS_HOURS for lead in leads])
            earlier = _against_first_forecasts(recent, recent.runs, origins, targets)
            views = [(history, targets, blend * ~is_long), (*earlier, blend * is_long)]

    centre, size = recent.latest[targets], np.zeros(count)
    for seen, rows, weights in views:
        shifts = weights @ np.array([lead.shift for lead in leads])
        centre = centre + np.vecdot(seen.shifts(rows, origins, scales), shifts)
    for seen, rows, weights in views:
        spreads = weights @ np.array([lead.spread for lead in leads])
        size += np.vecdot(seen.spreads(rows, origins, scales, centre), spreads)
    return Prediction(centre, spread_from(size, scales) * widening, blend)


def _against_first_forecasts(
    recent: Recent, runs: Runs, origins: Integers, targets: Integers
) -> tuple[History, Integers]:
    """The history and the targets' rows for long leads, which see the first forecasts' errors.

    That is how they were fitted.
    """
    errors = recent.latest + recent.error - recent.first
    earlier = History(recent.seconds, recent.first, errors, recent.step_seconds, recent.doubt)
    revisions = Revisions(recent.seconds, recent.first, runs, 1.0)
    return earlier.seen_from(origins, targets, revisions, as_of=LATEST)
