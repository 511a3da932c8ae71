"""A backtest: fit on the first days, and score on all later hours beside two baselines.

The result holds means over a day or more and nothing per hour, so a farm can run it on the
stored aggregate and hand it to a party that may not see the series.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.durations import DAY
from windmesh.base.errors import InputError
from windmesh.data.series import Series, iso_time
from windmesh.estimation.fitting import fit_with
from windmesh.estimation.problem import FitSettings
from windmesh.model.fitted import Model
from windmesh.model.labelled import totals_of
from windmesh.model.reserve import LEVELS
from windmesh.scoring.forecasters import Forecaster, forecasters

if TYPE_CHECKING:
    from pandas import DataFrame

TRAIN_DAYS = 30
INTERVALS = (0.5, 0.8, 0.9, 0.98)
CALIBRATION_LEVELS = (0.01, *(step / 20 for step in range(1, 20)), 0.99)
# The CRPS is twice the pinball loss integrated over all levels: here by the midpoint rule.
CRPS_LEVELS = (np.arange(100) + 0.5) / 100
_BLOCK_PERIODS = 4096


@dataclass(frozen=True, eq=False)
class Scores:
    """One forecaster's means over the test periods. For the first three, lower is better.

    pinball_mw: averaged over the nine levels of `windmesh quantiles`.
    log_score: minus the natural logarithm of the density, per MW.
    coverage: the share of periods inside each of `Evaluation.intervals`.
    calibration: the share at or below the quantile of each of `Evaluation.levels`.
    """

    name: str
    crps_mw: float
    pinball_mw: float
    log_score: float
    coverage: Floats
    calibration: Floats

    def __post_init__(self) -> None:
        if not all(map(math.isfinite, (self.crps_mw, self.pinball_mw, self.log_score))):
            raise InputError("scores must be finite")
        for shares in (self.coverage, self.calibration):
            if shares.ndim != 1 or not ((shares >= 0) & (shares <= 1)).all():
                raise InputError("coverage and calibration must be lists of shares from 0 to 1")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The scores of the model and of the baselines. Times are seconds since 1970 UTC.

    Training is [train_start, test_start) and the test is [test_start, test_end).
    """

    capacity_mw: float
    train_samples: int
    test_samples: int
    train_start: int
    test_start: int
    test_end: int
    intervals: Floats
    levels: Floats
    scores: tuple[Scores, ...]
    warnings: tuple[str, ...] = ()
    synthetic: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.capacity_mw < math.inf or min(self.train_samples, self.test_samples) < 1:
            raise InputError("an evaluation needs a capacity, training periods and test periods")
        if not self.train_start < self.test_start < self.test_end:
            raise InputError("an evaluation's test must follow its training")
        expected = self.intervals.shape, self.levels.shape
        if {(one.coverage.shape, one.calibration.shape) for one in self.scores} != {expected}:
            raise InputError("an evaluation needs scores for each of its intervals and levels")


def backtest(
    series: "Series | DataFrame",
    capacity_mw: float,
    train_days: int = TRAIN_DAYS,
    settings: FitSettings | None = None,
) -> Evaluation:
    """Fit once on the first `train_days` days of a series of totals, and score on the rest.

    A DataFrame has the columns actual and forecast, and a DatetimeIndex or a column timestamp.
    """
    series = totals_of(series)
    train, test = _split(series, train_days)
    model = fit_with(train.power, capacity_mw, settings or FitSettings())
    if not np.isfinite(test.power).all():
        raise InputError("the test periods hold NaN or infinity: drop those rows")
    usable = test.power[model.accepts(test.forecast)]
    if len(usable) * series.step_seconds < DAY:
        raise InputError(
            f"nearly every forecast after the training is far outside 0 to {capacity_mw:g} MW: "
            "check the capacity, and that the power is in MW"
        )
    return Evaluation(
        capacity_mw=float(capacity_mw),
        train_samples=len(train),
        test_samples=len(usable),
        train_start=int(train.times[0]),
        test_start=int(train.times[0]) + train_days * DAY,
        test_end=int(test.times[-1]) + series.step_seconds,
        intervals=np.array(INTERVALS),
        levels=np.array(CALIBRATION_LEVELS),
        scores=tuple(_score(one, model, usable) for one in forecasters(model, train)),
        warnings=(*model.warnings(), *_remarks(model, usable, len(test), series.step_seconds)),
    )


def check_training(series: Series, train_days: int) -> None:
    if not isinstance(train_days, int | np.integer) or train_days < 1:
        raise InputError(f"the days of training must be a whole number from 1, not {train_days}")
    if not len(series):
        raise InputError("there is nothing to evaluate: no period has an actual and a forecast")


def _split(series: Series, train_days: int) -> tuple[Series, Series]:
    check_training(series, train_days)
    first, last = int(series.times[0]), int(series.times[-1])
    boundary = min(first + train_days * DAY, last + 1)
    test = series.between(boundary, None)
    if len(test) * series.step_seconds < DAY:
        raise InputError(
            f"the data runs from {iso_time(first)} to {iso_time(last)}, which leaves less than a "
            f"day to test on after {train_days} of training: train on fewer days, or give more data"
        )
    return series.between(None, boundary), test


def _score(forecaster: Forecaster, model: Model, power: Floats) -> Scores:
    name, quantiles, logpdf = forecaster
    tails = (1 - np.array(INTERVALS)) / 2
    groups = (CRPS_LEVELS, LEVELS, CALIBRATION_LEVELS, tails, 1 - tails)
    levels, place = np.unique(np.concatenate(groups).round(9), return_inverse=True)
    loss, below, log_density = np.zeros(len(levels)), np.zeros(len(levels)), 0.0
    for first in range(0, len(power), _BLOCK_PERIODS):
        actual, forecast = power[first : first + _BLOCK_PERIODS].T
        error = actual.clip(*model.limits_mw) - forecast
        predicted = quantiles(forecast, levels)
        miss = error[:, None] - predicted
        loss += np.maximum(levels * miss, (levels - 1) * miss).sum(axis=0)
        # A band stands for one value, so a reading in it is not beyond a quantile in it.
        counted = actual.clip(0, model.capacity_mw - model.band_mw) - forecast
        below += (counted[:, None] <= predicted).sum(axis=0)
        log_density += logpdf(forecast, error).sum()
    crps, pinball, calibration, lower, upper = np.split(
        place, np.cumsum([len(group) for group in groups[:-1]])
    )
    return Scores(
        name=name,
        crps_mw=float(2 * loss[crps].mean() / len(power)),
        pinball_mw=float(loss[pinball].mean() / len(power)),
        log_score=float(-log_density / len(power)),
        coverage=(below[upper] - below[lower]) / len(power),
        calibration=below[calibration] / len(power),
    )


def _remarks(model: Model, usable: Floats, periods: int, step_seconds: int) -> list[str]:
    """Counts only: a value here would be one hour of the aggregate."""
    actual, forecast = usable.T
    counts = {
        "left out, with a forecast far outside the capacity": periods - len(usable),
        "scored at a physical limit that the output passed": np.count_nonzero(
            actual != actual.clip(*model.limits_mw)
        ),
        "with a forecast outside the range seen in training": np.count_nonzero(
            model.extrapolates(forecast)
        ),
    }
    remarks = [f"Test periods {what}: {n:,} of {periods:,}." for what, n in counts.items() if n]
    if len(usable) * step_seconds < 30 * DAY:
        remarks.append("The test is shorter than 30 days, so the scores owe much to chance.")
    return remarks
