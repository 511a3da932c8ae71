"""What an operator asks of a model: the error's quantiles, and the reserves that cover it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError
from windmesh.data.json_form import Share, Size
from windmesh.model.distribution import Distribution, as_floats
from windmesh.model.joint import JointModel
from windmesh.model.labelled import frame, times_of

if TYPE_CHECKING:
    from pandas import DataFrame

LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
CONFIDENCE = 0.99
LEAST_CONFIDENCE, GREATEST_CONFIDENCE = 0.5, 1 - 1e-9
POWERS = ("forecast_mw", "up_mw", "down_mw", "expected_shortfall_mw", "expected_unserved_mw")


@dataclass(frozen=True, eq=False)
class Reserves:
    """Reserves for each forecast. The deficit is forecast - actual. No value is negative.

    up_mw: covers the deficit with probability `confidence`.
    down_mw: covers the surplus with that same probability.
    expected_shortfall_mw: the mean deficit in the worst 1 - confidence of outcomes (CVaR).
    expected_unserved_mw: the mean, over all outcomes, of the deficit that `up_mw` leaves uncovered.
    extrapolated: whether each forecast is outside the range seen in training.
    times: the periods' starts in UTC, if they are known.
    silent_up_mw: the part of `up_mw` that covers the loss of farms which have gone silent.
    """

    confidence: float
    forecast_mw: Floats
    up_mw: Floats
    down_mw: Floats
    expected_shortfall_mw: Floats
    expected_unserved_mw: Floats
    warnings: tuple[str, ...]
    extrapolated: NDArray[np.bool_] | bool = False
    times: NDArray[np.datetime64] | None = None
    silent_up_mw: Floats | float = 0.0

    def to_frame(self) -> "DataFrame":
        """The columns of `windmesh reserve --csv`, on an index in UTC if the times are known."""
        columns = {name: np.ravel(getattr(self, name)) for name in POWERS}
        unseen = np.broadcast_to(self.extrapolated, np.shape(self.forecast_mw)).flatten()
        return frame(self.times, columns | {"extrapolated": unseen})


def size_reserves(
    model: JointModel, forecast: ArrayLike, confidence: float = CONFIDENCE
) -> Reserves:
    """The reserves for a total forecast in MW, or for each of many. Each side is sized alone."""
    error, seconds = model.error_given(forecast), times_of(forecast)
    times = None if seconds is None else seconds.astype("datetime64[s]")
    return cover(model, error, forecast, confidence, model.warnings(forecast), times)


def cover(
    model: JointModel,
    error: Distribution,
    forecast: ArrayLike,
    confidence: float,
    warnings: Sequence[str],
    times: NDArray[np.datetime64] | None = None,
) -> Reserves:
    """The reserves against an error that `model` has given for these forecasts."""
    check_confidence(confidence)
    risk, forecast_mw = 1 - confidence, as_floats(forecast, "the forecast")
    low, high = error.ppf(risk), error.ppf(confidence)
    up = np.maximum(0.0 - low, 0)
    return Reserves(
        confidence=confidence,
        forecast_mw=forecast_mw[()],
        up_mw=up,
        down_mw=np.maximum(high, 0),
        expected_shortfall_mw=np.maximum(error.shortfall(low) / risk - low, 0),
        expected_unserved_mw=error.shortfall(-up),
        warnings=(*warnings, *_beyond_the_data(model, risk)),
        extrapolated=model.extrapolates(forecast_mw),
        times=times,
    )


def check_confidence(confidence: float) -> None:
    if not LEAST_CONFIDENCE <= confidence <= GREATEST_CONFIDENCE:
        raise InputError(
            f"the confidence must be at least 0.5 and below 1, such as 0.99, not {confidence:g}"
        )


class Quantile(TypedDict):
    """The error at one level, and the output that it implies."""

    level: Share
    error_mw: float
    actual_mw: float


class Quantiles(TypedDict):
    """The error's quantiles for one total forecast."""

    forecast_mw: float
    capacity_mw: Size
    mean_error_mw: float
    quantiles: list[Quantile]
    warnings: list[str]


def quantile_report(model: JointModel, forecast: float, levels: ArrayLike = LEVELS) -> Quantiles:
    """The answer of `windmesh quantiles --json` and of the HTTP API."""
    wanted = as_floats(levels, "the levels").ravel()
    if not (wanted.size and ((wanted > 0) & (wanted < 1)).all()):
        raise InputError("each level must lie between 0 and 1, such as 0.05 for 5%")
    error = model.error_given(forecast)
    rarest = min(wanted.min(), 1 - wanted.max())
    return {
        "forecast_mw": float(forecast),
        "capacity_mw": float(model.capacity_mw),
        "mean_error_mw": float(error.mean()),
        "quantiles": [
            {"level": level, "error_mw": value, "actual_mw": float(forecast) + value}
            for level, value in zip(wanted.tolist(), error.ppf(wanted).tolist(), strict=True)
        ],
        "warnings": model.warnings(forecast) + _beyond_the_data(model, rarest),
    }


def quantile_gap(one: JointModel, other: JointModel) -> float:
    """The most that a quantile of the error differs between two models, as a share of capacity."""
    forecasts = np.linspace(0, other.capacity_mw, 21)
    first, second = (model.error_given(forecasts).quantiles(LEVELS) for model in (one, other))
    return float(abs(first - second).max() / other.capacity_mw)


def _beyond_the_data(model: JointModel, risk: float) -> list[str]:
    if risk * (model.samples + 1) >= 1 - 1e-9:
        return []
    return [
        f"An error as rare as 1 in {1 / risk:,.0f} is unlikely to be among the "
        f"{model.samples:,} periods of training. That tail is assumed, not observed."
    ]
