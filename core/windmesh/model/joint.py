"""The joint distribution of total output and total forecast, and its origin."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windmesh.base.arrays import Floats, Seed
from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError
from windmesh.model.distribution import Distribution, as_floats, confine
from windmesh.model.dynamics import Dynamics
from windmesh.model.labelled import pair
from windmesh.model.mixture import Mixture

# What idle turbines draw, as a share of capacity: total output goes no further below zero.
IDLE_CONSUMPTION = 0.005
# Real forecasts stray a little outside [0, capacity]. Beyond this share of capacity they are
# in other units or for other farms.
FORECAST_SLACK = 0.1
# The spread of fewer independent errors than this is uncertain by more than an eighth.
FEW_SAMPLES = 30
_LAST_SECOND = 253402300799  # of the year 9999, the last that ISO 8601 can write


@dataclass(frozen=True)
class Provenance:
    """How a cluster made a model. Times are seconds since 1970 UTC, and `end` is exclusive.

    estimated_by: the node, where a method gives each node its own model.
    notes: what an operator should know of the fit, such as hours that were left out.
    """

    method: str = "centralized"
    farms: tuple[str, ...] = ()
    fit_id: str = ""
    made_at: int | None = None
    start: int | None = None
    end: int | None = None
    step_seconds: int = HOUR
    synthetic: bool = False
    estimated_by: str = ""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.step_seconds <= 0:
            raise InputError("step_seconds must be positive")
        for name in ("made_at", "start", "end"):
            if not -_LAST_SECOND / 10 <= (getattr(self, name) or 0) <= _LAST_SECOND:
                raise InputError(f"{name} is not a plausible time")
        if self.start is not None and self.end is not None and self.end <= self.start:
            raise InputError("end must come after start")


@dataclass(frozen=True, eq=False)
class JointModel:
    """A Gaussian mixture of (actual, forecast) in MW, with what is needed to judge it.

    It answers from a forecast alone. Callers get a `Model`, which adds the outlook and the file.

    samples: the periods it was fitted to. effective_samples: how many independent ones they
    are worth. forecast_range_mw: (2,) the least and the greatest forecast among them.
    dynamics: what an outlook needs beyond the mixture; None if the fit had no times.
    """

    mixture: Mixture
    capacity_mw: float
    samples: int
    iterations: int
    converged: bool
    em_seconds: float
    effective_samples: float
    forecast_range_mw: Floats
    prior_source: str
    provenance: Provenance = field(default_factory=Provenance)
    dynamics: Dynamics | None = None

    def __post_init__(self) -> None:
        self.mixture.check()
        if not 0 < self.capacity_mw < math.inf:
            raise InputError("capacity_mw must be a positive number")
        for name in ("samples", "iterations", "em_seconds", "effective_samples"):
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(f"{name} must be a finite number, zero or more")
        seen = self.forecast_range_mw
        if seen.shape != (2,) or not np.isfinite(seen).all() or seen[0] > seen[1]:
            raise InputError("forecast_range_mw must be two finite numbers, the lesser first")
        with np.errstate(all="ignore"):
            variances = np.array([self._variances_given_forecast, self.covariances[:, 1, 1]])
            sizes = np.sqrt(variances) / self.capacity_mw
            places = np.abs(self.means) / self.capacity_mw
        # Inside these bounds no later step can overflow or divide by zero.
        if not ((sizes > 1e-12).all() and (sizes < 1e12).all() and (places < 1e12).all()):
            raise InputError("the means and covariances are out of all proportion to capacity_mw")

    def __repr__(self) -> str:
        return f"<Model of {self.capacity_mw:,.0f} MW, fitted to {self.samples:,} periods>"

    @property
    def weights(self) -> Floats:
        return self.mixture.weights

    @property
    def means(self) -> Floats:
        return self.mixture.means

    @property
    def covariances(self) -> Floats:
        return self.mixture.covariances

    @property
    def farms(self) -> tuple[str, ...]:
        return self.provenance.farms

    @property
    def limits_mw(self) -> tuple[float, float]:
        """The least and the greatest total output."""
        return -self.band_mw, self.capacity_mw

    @property
    def band_mw(self) -> float:
        """The width of the band inside each limit that holds the mixture's tail."""
        return IDLE_CONSUMPTION * self.capacity_mw

    @property
    def accepted_forecasts_mw(self) -> tuple[float, float]:
        """The least and the greatest forecast that `error_given` takes."""
        slack = FORECAST_SLACK * self.capacity_mw
        return -slack, self.capacity_mw + slack

    def accepts(self, forecast: Floats) -> NDArray[np.bool_]:
        """Whether `error_given` takes each forecast."""
        least, greatest = self.accepted_forecasts_mw
        return (forecast >= least) & (forecast <= greatest)

    def extrapolates(self, forecast: Floats) -> NDArray[np.bool_]:
        """Whether each forecast is outside the range seen in training."""
        least, greatest = self.forecast_range_mw
        rounding = 1e-9 * self.capacity_mw
        outside: NDArray[np.bool_] = (forecast < least - rounding) | (
            forecast > greatest + rounding
        )
        return outside

    def error_given(self, forecast: ArrayLike) -> Distribution:
        """The distribution of actual - forecast for a forecast, or for each of many (eq. 7-8)."""
        given = self._checked(forecast)
        weights, means, deviations = self.mixture.given(given)
        return Distribution(weights, means, deviations, self.limits_mw, self.band_mw, offset=given)

    def actual_marginal(self) -> Distribution:
        """The distribution of total output, whatever the forecast (eq. 6)."""
        return self._projection((1, 0), self.limits_mw)

    def forecast_marginal(self) -> Distribution:
        """The distribution of the total forecast (eq. 6)."""
        return self._projection((0, 1), self.limits_mw)

    def error_marginal(self) -> Distribution:
        """The distribution of actual - forecast, whatever the forecast."""
        widest = self.capacity_mw + self.band_mw
        return self._projection((1, -1), (-widest, widest))

    def joint_pdf(self, actual: ArrayLike, forecast: ArrayLike) -> Floats:
        """The mixture's density per MW² (eq. 4), with its tails left beyond the limits."""
        _, (actual, forecast) = pair(None, {"actual": actual, "forecast": forecast}, keep_all=False)
        a, f = as_floats(actual, "actual"), as_floats(forecast, "forecast")
        density = np.zeros(np.broadcast_shapes(a.shape, f.shape))
        for weight, mean, covariance, residual in zip(
            self.weights, self.means, self.covariances, self._variances_given_forecast, strict=True
        ):
            _, (cross, variance) = covariance
            miss = a - mean[0] - cross / variance * (f - mean[1])
            exponent = (f - mean[1]) ** 2 / variance + miss**2 / residual
            density += weight * np.exp(-exponent / 2) / (2 * np.pi * np.sqrt(variance * residual))
        return density[()]

    def joint_rvs(self, size: int, random_state: Seed = None) -> Floats:
        """Independent draws of (actual, forecast), within the physical limits: (size, 2)."""
        generator = np.random.default_rng(random_state)
        chosen = generator.choice(len(self.weights), size, p=self.weights / self.weights.sum())
        roots = np.linalg.cholesky(self.covariances)[chosen]
        draws = self.means[chosen] + np.vecdot(roots, generator.standard_normal((size, 1, 2)))
        return confine(draws, self.limits_mw, self.band_mw, generator)

    def warnings(self, forecast: ArrayLike | None = None) -> list[str]:
        """Reasons not to trust the model, or its answer for these forecasts."""
        found = []
        if self.provenance.synthetic:
            found.append("The model was fitted to synthetic data and describes no real farm.")
        if self.effective_samples < FEW_SAMPLES:
            found.append(
                f"Few effective samples: {self.effective_samples:.1f} of {self.samples:,}, "
                "since errors persist for hours. The prior decides much of the answer, above all "
                "in the tails. Refit when there is more data."
            )
        if not self.converged:
            found.append(
                f"EM had not converged after {self.iterations} iterations. Refit with a higher "
                "iteration limit (max_iterations, or --max-iterations)."
            )
        return found if forecast is None else found + self._doubts(self._checked(forecast))

    @property
    def _variances_given_forecast(self) -> Floats:
        slopes = self.covariances[:, 0, 1] / self.covariances[:, 1, 1]
        return self.covariances[:, 0, 0] - slopes * self.covariances[:, 0, 1]

    def _projection(self, onto: tuple[int, int], limits: tuple[float, float]) -> Distribution:
        axis = np.array(onto, dtype=np.float64)
        deviations = np.sqrt(self.covariances @ axis @ axis)
        weights = self.weights / self.weights.sum()
        return Distribution(weights, self.means @ axis, deviations, limits, self.band_mw)

    def _checked(self, forecast: ArrayLike) -> Floats:
        given = as_floats(forecast, "the forecast")
        if not np.isfinite(given).all():
            culprit = given[~np.isfinite(given)][0]
            raise InputError(f"a forecast is {culprit}: give a finite number of MW")
        impossible = given[~self.accepts(given)]
        if impossible.size:
            raise InputError(
                f"a forecast of {impossible[0]:g} MW is far outside the 0 to "
                f"{self.capacity_mw:g} MW that these farms can produce: check that it is their "
                "total, in MW"
            )
        return given

    def _doubts(self, forecast: Floats) -> list[str]:
        least, greatest = self.forecast_range_mw
        impossible = (forecast < -self.band_mw) | (forecast > self.capacity_mw)
        unseen = self.extrapolates(forecast) & ~impossible
        found = []
        if impossible.any():
            found.append(
                f"{_subject(forecast, impossible)} outside the 0 to {self.capacity_mw:g} MW that "
                "the farms can produce. Check the forecast and the capacity."
            )
        if unseen.any():
            found.append(
                f"{_subject(forecast, unseen)} outside the range seen in training, "
                f"{least:.5g} to {greatest:.5g} MW. There the model extrapolates."
            )
        return found


def _subject(forecast: Floats, flagged: NDArray[np.bool_]) -> str:
    if flagged.sum() == 1:
        return f"The forecast of {forecast[flagged][0]:g} MW is"
    return f"{flagged.sum()} of the {forecast.size} forecasts are"
