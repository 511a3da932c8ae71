"""A backtest of the outlook as a control room would run it: refit weekly, and use it each hour."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from windmesh.base.arrays import Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError
from windmesh.data.detailed import DetailedSeries
from windmesh.data.runs import Runs
from windmesh.data.series import Series, iso_time
from windmesh.estimation.fitting import FitSettings, fit_with
from windmesh.model.fitted import Model
from windmesh.model.labelled import totals_of
from windmesh.model.reserve import CONFIDENCE
from windmesh.planning.adequacy import LeadScore, score_lead
from windmesh.planning.report import outlook_of
from windmesh.scoring.evaluation import TRAIN_DAYS

if TYPE_CHECKING:
    from pandas import DataFrame

LEADS = (HOUR, 4 * HOUR, 12 * HOUR, DAY)
REFIT_SECONDS = 7 * DAY
PAST_SECONDS, AHEAD_SECONDS = 3 * DAY, 36 * HOUR  # what each outlook is given
MOST_OUTLOOKS = 2000


@dataclass(frozen=True)
class RollingEvaluation:
    """The test is [test_start, test_end), in seconds since 1970 UTC."""

    capacity_mw: float
    confidence: float
    train_days: int
    test_start: int
    test_end: int
    fits: int
    outlook_every_seconds: int
    leads: tuple[LeadScore, ...]
    warnings: tuple[str, ...] = ()
    synthetic: bool = False


def rolling_backtest(
    series: "Series | DataFrame",
    capacity_mw: float,
    train_days: int = TRAIN_DAYS,
    settings: FitSettings | None = None,
    confidence: float = CONFIDENCE,
    runs: Runs | None = None,
) -> RollingEvaluation:
    """Fit each week to the last `train_days` days, and judge the week's outlooks at each lead.

    A lead runs from the end of the last known period to the end of the one that is judged.
    A DataFrame is taken as in `backtest`. With `runs`, its forecast is each period's first total,
    and each reserve is judged against the latest total that was out when it was stated.
    """
    series = DetailedSeries.of(totals_of(series))
    series = series if runs is None else replace(series, runs=runs)
    start, end = _test_span(series, train_days)
    step = series.step_seconds
    every = _spacing(end - start, step)
    moments = np.intersect1d(np.arange(start, end, every), series.times + step)
    stated: dict[int, list[tuple[float, float, float]]] = defaultdict(list)
    fits = unfitted = 0
    for refit in range(start, end, REFIT_SECONDS):
        week = moments[(moments >= refit) & (moments < refit + REFIT_SECONDS)]
        train = series.between(refit - train_days * DAY, refit)
        if not len(week) or 2 * len(train) * step < DAY:
            unfitted += bool(len(week))
            continue
        given = train.times, train.as_of(refit).runs, train.coverage
        model = fit_with(train.power, capacity_mw, settings or FitSettings(), *given)
        fits += 1
        _replay(model, series, week, confidence, stated)
    if not stated:
        raise InputError("the gaps in the data leave no outlook to judge: give more data")
    warnings = []
    if unfitted:
        warnings.append(f"Weeks left out, with under half a day of data to fit to: {unfitted}.")
    expected = min(map(len, stated.values())) * (1 - confidence)
    if expected < 10:
        warnings.append(
            f"A right reserve would run out only about {expected:.2g} times in this test, so the "
            "figures owe much to chance. Give more data, or use a lower confidence."
        )
    leads = tuple(score_lead(lead, *np.array(stated[lead]).T) for lead in sorted(stated))
    return RollingEvaluation(
        float(capacity_mw), confidence, train_days, start, end, fits, every, leads, tuple(warnings)
    )


def _test_span(series: Series, train_days: int) -> tuple[int, int]:
    if train_days < 1:
        raise InputError(f"the days of training must be a whole number from 1, not {train_days}")
    if not len(series):
        raise InputError("there is nothing to evaluate: no period has an actual and a forecast")
    first, end = int(series.times[0]), int(series.times[-1]) + series.step_seconds
    if end - first < (train_days + 2) * DAY:
        raise InputError(
            f"the data runs from {iso_time(first)} to {iso_time(end)}, which leaves less than two "
            f"days to test on after {train_days} of training: train on fewer days, or give "
            "more data"
        )
    return first + train_days * DAY, end


def _spacing(test_seconds: int, step_seconds: int) -> int:
    """Hours that share no factor with 24, so that outlooks are made at every time of day."""
    unit = step_seconds * -(-HOUR // step_seconds)
    count = -(-test_seconds // (unit * MOST_OUTLOOKS))
    while count % 2 == 0 or count % 3 == 0:
        count += 1
    return count * unit


def _replay(
    model: Model,
    series: DetailedSeries,
    moments: Integers,
    confidence: float,
    stated: dict[int, list[tuple[float, float, float]]],
) -> None:
    """Add (up, down, error) for each lead of the outlook at each moment."""
    for now in moments.tolist():
        seen = series.between(now - PAST_SECONDS, now + AHEAD_SECONDS).as_of(now)
        if (outlook := outlook_of(model, seen[model.accepts(seen.forecast)])) is None:
            continue
        reserves, times = outlook.reserves(confidence), outlook.times.astype(np.int64)
        actual = series.actual[series.times.searchsorted(times)]
        errors = actual.clip(*model.limits_mw) - outlook.forecast_mw
        leads = times + series.step_seconds - now
        for row in np.flatnonzero(np.isin(leads, LEADS)):
            stated[int(leads[row])].append(
                (reserves.up_mw[row], reserves.down_mw[row], errors[row])
            )
