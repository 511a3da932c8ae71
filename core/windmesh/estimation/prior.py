"""The Dirichlet and Normal-Wishart prior of eq. 10–12, per unit of capacity."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError
from windmesh.model.mixture import Columns, Mixture, positive_definite

DIMENSIONS = 2  # the paper's d
FARTHEST_MEAN = 3.0  # per unit; anything further from zero is in MW by mistake


@dataclass(frozen=True, eq=False)
class Prior:
    """The paper's hyperparameters for J components, per unit of capacity.

    concentrations: (J,) v > 1, the Dirichlet's.
    means: (J, 2) λ: actual, then forecast.
    mean_strengths: (J,) τ > 0, the number of samples that each λ is worth.
    degrees_of_freedom: (J,) α > 2, the Wishart's.
    scatters: (J, 2, 2) σ, the inverse of the Wishart's scale matrix.

    The bounds are those within which the prior has a mode, so that eq. 15 is defined for any data.
    """

    concentrations: Floats
    means: Floats
    mean_strengths: Floats
    degrees_of_freedom: Floats
    scatters: Floats

    def __post_init__(self) -> None:
        count = self.concentrations.size
        for name, values, shape in (
            ("concentrations (v)", self.concentrations, (count,)),
            ("means (lambda)", self.means, (count, 2)),
            ("mean_strengths (tau)", self.mean_strengths, (count,)),
            ("degrees_of_freedom (alpha)", self.degrees_of_freedom, (count,)),
            ("scatters (sigma)", self.scatters, (count, 2, 2)),
        ):
            if values.shape != shape:
                raise InputError(f"the prior's {name} must have shape {shape}, not {values.shape}")
            if not np.all(abs(values) <= 1e12):
                raise InputError(f"the prior's {name} must be finite and at most 1e12 in size")
        if not count:
            raise InputError("the prior needs at least one component")
        if np.any(self.concentrations <= 1):
            raise InputError("the prior's concentrations (v) must be above 1")
        if np.any(abs(self.means) > FARTHEST_MEAN):
            raise InputError("the prior's means (lambda) must be per unit of capacity, not in MW")
        if np.any(self.mean_strengths <= 0):
            raise InputError("the prior's mean_strengths (tau) must be above 0")
        if np.any(self.degrees_of_freedom <= DIMENSIONS):
            raise InputError("the prior's degrees_of_freedom (alpha) must be above 2")
        if not positive_definite(self.scatters):
            raise InputError("the prior's scatters (sigma) must be symmetric and positive definite")

    @classmethod
    def around(cls, mixture: Mixture, strength: float) -> "Prior":
        """The prior whose mode is `mixture`, worth `strength` samples drawn from it."""
        # A component without weight still needs a mode.
        counts = np.maximum(strength * mixture.weights, 1e-6)
        scatters = counts[:, None, None] * mixture.covariances
        return cls(1 + counts, mixture.means, counts, DIMENSIONS + counts, scatters)

    @property
    def components(self) -> int:
        return len(self.concentrations)

    def mode(self) -> Mixture:
        """The most probable mixture before any data. Every fit starts from it."""
        counts = self.concentrations - 1
        covariances = self.scatters / (self.degrees_of_freedom - DIMENSIONS)[:, None, None]
        return Mixture(counts / counts.sum(), self.means, covariances)

    def log_density(self, mixture: Mixture | Columns) -> float:
        """The logarithm of eq. 12, up to a constant."""
        weight, a, f, aa, af, ff = mixture.columns()
        a, f = a - self.means[:, 0], f - self.means[:, 1]
        scatter_aa, scatter_af, _, scatter_ff = self.scatters.reshape(-1, 4).T
        determinant = aa * ff - af * af
        distance = self.mean_strengths * (ff * a * a - 2 * af * a * f + aa * f * f)
        trace = ff * scatter_aa - 2 * af * scatter_af + aa * scatter_ff
        return float(
            (self.concentrations - 1) @ np.log(weight)
            - (self.degrees_of_freedom - DIMENSIONS) @ np.log(determinant) / 2
            - ((distance + trace) / determinant).sum() / 2
        )

    @cached_property
    def pseudo_sums(self) -> Floats:
        """(8, J) what eq. 15 adds to the data's sums: see `em.maximise`."""
        tau, (a, f) = self.mean_strengths, self.means.T
        aa, af, _, ff = self.scatters.reshape(-1, 4).T
        counts = self.concentrations - 1, self.degrees_of_freedom - DIMENSIONS, tau
        squares = aa + tau * a * a, af + tau * a * f, ff + tau * f * f
        return np.array([*counts, tau * a, tau * f, *squares])
