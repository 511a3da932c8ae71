"""The prior used when none is given: what wind forecasts are like, scaled to the data."""

import numpy as np

from windmesh.arrays import Floats
from windmesh.mixture import Mixture
from windmesh.prior import Prior


def effective_samples(power: Floats) -> float:
    """The number of independent errors that (n, 2) consecutive rows are worth."""
    return max(1.0, len(power) / 10)


def default_prior(power: Floats, components: int, strength: float | None = None) -> Prior:
    """The prior for (n, 2) consecutive rows, per unit."""
    samples = effective_samples(power)
    error = power[:, 0] - power[:, 1]
    spread = np.sqrt((samples * np.mean(error**2) + 4 * 0.1**2) / (samples + 4))
    places = (components + 1) // 2
    place = (np.arange(components) // 2 + 0.5) / places
    noise = spread * (0.3 + 3.2 * place * (1 - place)) * np.resize([0.7, 1.4], components)
    covariances = np.full((components, 2, 2), (0.6 / places) ** 2)
    covariances[:, 0, 0] += noise**2
    weights = np.full(components, 1 / components)
    return Prior.around(Mixture(weights, np.c_[place, place], covariances), strength or 400.0)
