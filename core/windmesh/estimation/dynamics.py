"""Fit what an outlook needs beyond the mixture."""

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.estimation.problem import FitSettings
from windmesh.model.dynamics import TYPICAL, Dynamics


def fit_dynamics(
    times: Integers, power: Floats, capacity_mw: float, step_seconds: int, settings: FitSettings
) -> Dynamics:
    """Fit rows that `define_problem` has accepted. The result holds no series.

    times: (n,) seconds since 1970, strictly ascending, with any gaps.
    power: (n, 2) actual and forecast MW, as shares of `capacity_mw`.
    """
    error = (power[:, 0] - power[:, 1]) / capacity_mw
    follows = np.diff(times) == step_seconds
    before, after, doubt = error[:-1][follows], error[1:][follows], 0.1
    typical = TYPICAL.persistence ** (step_seconds / HOUR)
    slope = ((before * after).sum() + doubt * typical) / ((before**2).sum() + doubt)
    return Dynamics((slope.clip(0, 1) ** (HOUR / step_seconds)).clip(0, 0.99))
