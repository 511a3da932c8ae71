"""What a fit is asked to do, and all that a node without data must know to follow it."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError
from windmesh.estimation.default_prior import default_prior, effective_samples
from windmesh.estimation.em import of_possible_rows, per_unit
from windmesh.estimation.prior import FARTHEST_MEAN, Prior
from windmesh.model.mixture import Mixture

MAX_COMPONENTS = 200
BORROWED_STRENGTH = 720.0  # a month of hours, after which the new rows outweigh the old model
_MOST_WILD = 0.02  # more impossible rows than this share point to a wrong capacity or unit


@dataclass(frozen=True, eq=False)
class FitSettings:
    """The choices that, with the aggregate, determine a model.

    components: J. It must match `borrowed` or `prior`, if one is given.
    tolerance: the fit has converged when an EM step moves no moment by more than this.
    max_iterations: the most E-steps to spend.
    accelerate: False gives plain EM.
    borrowed: an earlier model's mixture, per unit, to use as the prior's mode.
    prior_strength: the rows that the default or borrowed prior is worth; None for its default.
    prior: raw hyperparameters, used as they are.
    """

    components: int = 20
    tolerance: float = 1e-10
    max_iterations: int = 2000
    accelerate: bool = True
    borrowed: Mixture | None = None
    prior_strength: float | None = None
    prior: Prior | None = None

    def __post_init__(self) -> None:
        _check_count("components", self.components, MAX_COMPONENTS)
        _check_count("max_iterations", self.max_iterations, 100_000)
        if not 1e-13 <= self.tolerance <= 1e-2:
            raise InputError(f"the tolerance must be from 1e-13 to 0.01, not {self.tolerance}")
        if self.prior_strength is not None and not 1 <= self.prior_strength <= 1e9:
            raise InputError(
                f"the prior's strength must be from 1 to 1e9 rows, not {self.prior_strength}"
            )
        if self.prior is not None:
            if self.borrowed is not None:
                raise InputError("give either an earlier model or hyperparameters, not both")
            if self.prior_strength is not None:
                raise InputError("raw hyperparameters set their own strength: leave it out")
            self._check_components(self.prior.components)
        if self.borrowed is not None:
            self.borrowed.check()
            if abs(self.borrowed.means).max() > FARTHEST_MEAN:
                raise InputError("the earlier model lies far outside its own capacity: refit it")
            self._check_components(len(self.borrowed.weights))

    def _check_components(self, given: int) -> None:
        if given != self.components:
            raise InputError(
                f"the prior has {given} components, but {self.components} were asked for: "
                "leave out the number of components to use the prior's"
            )


@dataclass(frozen=True, eq=False)
class Problem:
    """A fit without its rows.

    samples: N, the number of rows, less any that are far outside the possible output.
    effective_samples: the independent errors that those rows are worth.
    forecast_range_mw: (2,) the lowest and highest forecast among them.
    prior_source: "default", "borrowed" or "hyperparameters".
    """

    prior: Prior
    samples: int
    capacity_mw: float
    effective_samples: float
    forecast_range_mw: Floats
    prior_source: str

    def __post_init__(self) -> None:
        _check_capacity(self.capacity_mw)
        if self.samples < 1 or not 0 < self.effective_samples <= self.samples:
            raise InputError(
                "a fit needs at least one row, and no more effective samples than rows"
            )
        if self.forecast_range_mw.shape != (2,):
            raise InputError("the forecast range must be two numbers: the lowest and the highest")


def define_problem(
    power: Floats, capacity_mw: float, settings: FitSettings, weights: Floats | None = None
) -> Problem:
    """Check (n, 2) consecutive rows of total actual and forecast MW, and choose their prior."""
    _check_capacity(capacity_mw)
    rows = _usable_rows(power, capacity_mw)
    weights = of_possible_rows(weights, power, capacity_mw)
    if settings.prior is not None:
        prior, source = settings.prior, "hyperparameters"
    elif settings.borrowed is not None:
        strength = settings.prior_strength or BORROWED_STRENGTH
        prior, source = Prior.around(settings.borrowed, strength), "borrowed"
    else:
        prior = default_prior(rows, settings.components, settings.prior_strength, weights=weights)
        source = "default"
    forecast_range = np.array([rows[:, 1].min(), rows[:, 1].max()]) * capacity_mw
    effective = effective_samples(rows[:, 0] - rows[:, 1], weights)
    return Problem(prior, len(rows), float(capacity_mw), effective, forecast_range, source)


def _check_count(name: str, value: int, highest: int) -> None:
    if not isinstance(value, int | np.integer) or not 1 <= value <= highest:
        raise InputError(f"{name} must be a whole number from 1 to {highest:,}, not {value!r}")


def _check_capacity(capacity_mw: float) -> None:
    if not (isinstance(capacity_mw, Real) and 1e-9 <= capacity_mw <= 1e15):
        raise InputError(f"the capacity must be a positive number of MW, not {capacity_mw!r}")


def _usable_rows(power: Floats, capacity_mw: float) -> Floats:
    if power.shape[1:] != (2,):
        raise InputError(f"expected rows of (actual, forecast), not an array of {power.shape}")
    if not len(power):
        raise InputError("there are no rows to fit: give at least one actual and its forecast")
    if unknown := np.count_nonzero(~np.isfinite(power).all(axis=1)):
        raise InputError(
            f"{unknown:,} of {len(power):,} rows hold NaN or infinity: "
            "drop those rows, and don't fill them with zero"
        )
    rows = per_unit(power, capacity_mw)
    wild = len(power) - len(rows)
    if not len(rows) or wild > max(1, _MOST_WILD * len(power)):
        raise InputError(
            f"{wild:,} of {len(power):,} rows are far outside 0 to {capacity_mw:g} MW: "
            "check the capacity, and that the power is in MW"
        )
    return rows
