"""A backtest of the reserves as a control room would have bought them, beside two baselines.

Reserves are bought on *schedules*: a fixed lead before each period ends, or at a market's gate on
the day before. On each schedule, windmesh and the baselines size the same periods with what was
known then, and are judged against the same errors.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError
from windmesh.data.detailed import DetailedSeries
from windmesh.data.runs import Runs
from windmesh.data.series import Series, iso_time
from windmesh.estimation.problem import FitSettings
from windmesh.model.joint import IDLE_CONSUMPTION
from windmesh.model.labelled import totals_of
from windmesh.model.reserve import CONFIDENCE, check_confidence
from windmesh.model.revisions import usable_runs
from windmesh.planning.adequacy import LeadScore, score_lead
from windmesh.scoring.baselines import Baselines
from windmesh.scoring.comparison import LONG_TEST_SECONDS, Comparison, compare
from windmesh.scoring.evaluation import TRAIN_DAYS, check_training
from windmesh.scoring.gate import Gate
from windmesh.scoring.replay import Replay

if TYPE_CHECKING:
    from pandas import DataFrame

LEADS = (HOUR, 4 * HOUR, 12 * HOUR, DAY)
LEADS_BESIDE_A_GATE = (HOUR, 4 * HOUR)
MOST_OUTLOOKS = 2000  # for the leads; a longer test makes them less often than hourly


@dataclass(frozen=True)
class RollingEvaluation:
    """What a rolling backtest found. The test is [test_start, test_end), in seconds since 1970 UTC.

    leads: windmesh's reserves at each lead, as a node's track record gives them.
    comparisons: for each of those leads, windmesh beside the baselines.
    at_gate: the same for the reserves that were bought at `gate`, if one was given.
    """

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
    step_seconds: int = HOUR
    comparisons: tuple[Comparison, ...] = ()
    gate: Gate | None = None
    at_gate: Comparison | None = None


class Purchases(NamedTuple):
    """What was bought on one schedule, for n periods.

    times: (n,) their starts. error_mw: (n,) against the forecast that was out at the purchase.
    reserves: each method's (n, 2) upward and downward MW.
    """

    times: Integers
    error_mw: Floats
    reserves: dict[str, Floats]


def rolling_backtest(
    series: "Series | DataFrame",
    capacity_mw: float,
    train_days: int = TRAIN_DAYS,
    settings: FitSettings | None = None,
    confidence: float = CONFIDENCE,
    runs: Runs | None = None,
    gate: Gate | None = None,
) -> RollingEvaluation:
    """Fit each week to the last `train_days` days, and judge the week's reserves at each lead.

    A lead runs from the end of the last known period to the end of the one that is judged.
    A DataFrame is taken as in `backtest`. With `runs`, its forecast is each period's first total,
    and each reserve is judged against the latest total that was out when it was stated.
    With a `gate`, the next day's reserves are also bought there each day.
    """
    check_confidence(confidence)
    series = DetailedSeries.of(totals_of(series))
    series = series if runs is None else replace(series, runs=runs)
    start, end = _test_span(series, train_days)
    step = series.step_seconds
    if gate:
        gate.check(step)
    every = _spacing(end - start, step)
    replay = Replay(series, capacity_mw, start, train_days, settings or FitSettings(), confidence)
    leads = [lead for lead in (LEADS_BESIDE_A_GATE if gate else LEADS) if lead % step == 0]
    if not leads and not gate:
        raise InputError("no lead holds whole periods of this length: use a step such as an hour")
    at_leads, at_gate = buy(replay, leads, every, gate)
    judged = [*at_leads.values(), at_gate] if at_gate else list(at_leads.values())
    if not judged:
        raise InputError("the gaps in the data leave no outlook to judge: give more data")
    warnings = _remarks(replay, min(len(one.times) for one in judged), end - start)
    if gate:
        warnings += _remarks_on_gate(replay, gate, at_gate)
    return RollingEvaluation(
        capacity_mw=float(capacity_mw),
        confidence=confidence,
        train_days=train_days,
        test_start=start,
        test_end=end,
        fits=replay.fits,
        outlook_every_seconds=every,
        leads=tuple(_windmesh_alone(lead, bought) for lead, bought in at_leads.items()),
        warnings=tuple(warnings),
        step_seconds=step,
        comparisons=tuple(compare(*bought) for bought in at_leads.values()),
        gate=gate,
        at_gate=compare(*at_gate) if at_gate else None,
    )


def buy(
    replay: Replay, leads: list[int], every_seconds: int, gate: Gate | None
) -> tuple[dict[int, Purchases], Purchases | None]:
    """The purchases at each lead and at the gate. A schedule that has none is left out."""
    series, start = replay.series, replay.start
    ends = series.times + series.step_seconds
    outlooks = np.intersect1d(np.arange(start, ends[-1], every_seconds), ends)
    # A schedule is the moment of purchase for every row, and the rows that are judged on it.
    schedules = [(ends - lead, np.flatnonzero(np.isin(ends - lead, outlooks))) for lead in leads]
    # The baselines take in the new errors once a day: at the gate, if there is one.
    updates = np.arange(start, ends[-1], DAY)
    if gate:
        closes = gate.closes(series.times)
        schedules.append((closes, np.flatnonzero(closes >= start)))
        updates = np.union1d(closes[closes >= start], [start])

    stated = replay.state([(rows, moments[rows]) for moments, rows in schedules])
    actual = series.actual.clip(-IDLE_CONSUMPTION * replay.capacity_mw, replay.capacity_mw)
    purchases: list[Purchases | None] = []
    baselines = None
    for (moments, rows), said in zip(schedules, stated, strict=True):
        if baselines is None or series.runs is not None:  # with runs, each has its own errors
            past = _forecast_at(replay, moments)
            baselines = Baselines(
                series.times, past, actual - past, series.step_seconds, replay.confidence
            )
        is_stated = ~np.isnan(said[:, 0])
        rows, own, forecast = rows[is_stated], said[is_stated, :2], said[is_stated, 2]
        known_at = updates[updates.searchsorted(moments[rows], "right") - 1]
        reserves = {"windmesh": own} | baselines.reserves(known_at, forecast)
        bought = Purchases(series.times[rows], actual[rows] - forecast, reserves)
        purchases.append(bought if len(rows) else None)

    at_leads = {lead: one for lead, one in zip(leads, purchases, strict=False) if one}
    if not gate or not (at_gate := purchases[-1]):
        return at_leads, None
    held = {name: gate.in_blocks(at_gate.times, mw) for name, mw in at_gate.reserves.items()}
    return at_leads, at_gate._replace(reserves=held)


def _forecast_at(replay: Replay, moments: Integers) -> Floats:
    """Each row's latest forecast at its own moment, or else its first."""
    series = replay.series
    forecast = series.forecast.copy()
    if (runs := usable_runs(series.runs, series.times, replay.capacity_mw)) is not None:
        found, rows = runs.latest(series.times, moments)
        forecast[found] = runs.forecast[rows]
    return forecast


def _windmesh_alone(lead_seconds: int, bought: Purchases) -> LeadScore:
    up, down = bought.reserves["windmesh"].T
    return score_lead(lead_seconds, up, down, bought.error_mw)


def _test_span(series: Series, train_days: int) -> tuple[int, int]:
    check_training(series, train_days)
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


def _remarks(replay: Replay, periods: int, test_seconds: int) -> list[str]:
    remarks = []
    if replay.unfitted:
        remarks.append(
            f"Weeks left out, with under half a day of data to fit to: {replay.unfitted}."
        )
    if (expected := periods * (1 - replay.confidence)) < 10:
        remarks.append(
            f"A right reserve would run out only about {expected:.2g} times in this test, so the "
            "figures owe much to chance. Give more data, or use a lower confidence."
        )
    elif test_seconds < LONG_TEST_SECONDS:
        remarks.append(
            "The test is shorter than eight weeks, so other weather may give other figures."
        )
    return remarks


def _remarks_on_gate(replay: Replay, gate: Gate, bought: Purchases | None) -> list[str]:
    if bought is None:
        raise InputError(
            f"nothing could be bought at {gate.time}: no forecast for the next day was out by "
            "then, or the data ends too soon. Give a later gate, earlier forecasts or more data"
        )
    series, remarks = replay.series, []
    due = np.count_nonzero(gate.closes(series.times) >= replay.start)
    if len(bought.times) < due:
        remarks.append(
            f"Periods left out, with no usable forecast or no model at their gate: "
            f"{due - len(bought.times):,} of {due:,}."
        )
    if series.runs is None and (series.issued is None or not series.issued.any()):
        remarks.append(
            "The forecasts have no issue times, so they are taken as out by the gate. If they "
            "were made later, every method would have needed more."
        )
    return remarks
