"""One farm's part of the fleet's error and reserve, from its own errors and the totals alone."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from windmesh.base.arrays import Floats
from windmesh.base.durations import DAY
from windmesh.base.errors import InputError
from windmesh.model.reserve import check_confidence

MIN_PERIODS = 24
INTERVAL = 0.9
# Errors last for hours and weather for days, so periods are drawn again in runs of this length.
BLOCK_SECONDS, MIN_BLOCKS, DRAWS = 3 * DAY, 8, 400

Interval = tuple[float, float]


@dataclass(frozen=True)
class Accuracy:
    """Of a forecast. The bias is the mean of actual - forecast."""

    capacity_mw: float
    bias_mw: float
    mae_mw: float
    rmse_mw: float

    @classmethod
    def of(cls, error_mw: Floats, capacity_mw: float) -> "Accuracy":
        rmse = math.sqrt(np.mean(error_mw**2))
        return cls(capacity_mw, float(error_mw.mean()), float(np.abs(error_mw).mean()), rmse)


@dataclass(frozen=True)
class ReserveShare:
    """One farm's part in the fleet's upward reserve.

    share: the covariance of the farm's error with the total, over the total's variance. The
        farms' shares add up to one. That of a farm which offsets the others is below zero.
    fleet_mw, alone_mw: the upward reserve that would have sufficed, for the fleet and the farm.
    share_mw: that share of `fleet_mw`.
    Each interval is meant to hold the true figure with the probability INTERVAL.
    """

    share: float
    share_mw: float
    alone_mw: float
    fleet_mw: float
    share_interval: Interval
    share_mw_interval: Interval
    alone_mw_interval: Interval


def reserve_share(
    own_mw: Floats, total_mw: Floats, step_seconds: int, confidence: float
) -> ReserveShare:
    """From (n,) errors of the farm and of the fleet with it, in order of time."""
    count = len(total_mw)
    check_confidence(confidence)
    if count < MIN_PERIODS:
        raise InputError(
            f"a share needs {MIN_PERIODS} periods that were summed over the whole fleet, and there "
            f"are {count}. Widen --from and --to, or wait for more."
        )
    if not np.ptp(total_mw):
        raise InputError("the fleet's error never varies in these periods. Widen --from and --to.")
    length = max(min(BLOCK_SECONDS // step_seconds, count // MIN_BLOCKS), 1)
    blocks = math.ceil(count / length)
    random, draws = np.random.default_rng(0), []
    for _ in range(DRAWS):
        rows = (random.integers(count, size=(blocks, 1)) + np.arange(length)).ravel()[:count]
        draws.append(_figures(own_mw[rows % count], total_mw[rows % count], confidence))
    # Draws from few blocks spread too little, so the tails are those of Student's t.
    tail = ndtr(math.sqrt(blocks / (blocks - 1)) * stdtrit(blocks - 1, (1 - INTERVAL) / 2))
    low, high = np.nanquantile(draws, [tail, 1 - tail], axis=0).tolist()
    share, share_mw, alone_mw, _ = zip(low, high, strict=True)
    return ReserveShare(*_figures(own_mw, total_mw, confidence), share, share_mw, alone_mw)


def _figures(own: Floats, total: Floats, confidence: float) -> tuple[float, float, float, float]:
    centred = total - total.mean()
    share = float(own @ centred / (centred @ centred)) if centred.any() else math.nan
    alone, fleet = (max(0.0, -float(np.quantile(e, 1 - confidence))) for e in (own, total))
    return share, share * fleet, alone, fleet
