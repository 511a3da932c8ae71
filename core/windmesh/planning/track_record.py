"""The reserves that a node really stated, against the errors that came."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from windmesh.base.durations import DAY, HOUR
from windmesh.model.outlook import Outlook
from windmesh.model.provisional import is_provisional
from windmesh.model.reserve import CONFIDENCE
from windmesh.planning.adequacy import LeadScore, score_lead
from windmesh.planning.totals import RecentTotals

KEPT_SECONDS = 30 * DAY
LEADS = {HOUR: "an hour ahead", DAY: "a day ahead"}
# Errors persist, so reserves run out in spells: this much time counts as one trial.
TRIAL_SECONDS = 4 * HOUR
# By Chernoff's bound, independent trials give this much evidence by chance less than once in 20.
CLEAR_EVIDENCE = math.log(20)


class StatedReserves(NamedTuple):
    """The reserves that a node stated for the period at `start`, at the default confidence.

    forecast_mw: the total that they were against. None stands for the period's first.
    """

    start: int
    lead_seconds: int
    up_mw: float
    down_mw: float
    forecast_mw: float | None = None


def statements(outlook: Outlook, step_seconds: int, now: float) -> list[StatedReserves]:
    """For the periods whose deadline, a lead before their end, is the next.

    A period is stated again with each outlook until its deadline, so the last word counts.
    """
    reserves, starts = outlook.reserves(CONFIDENCE), outlook.times.astype(np.int64)
    powers = np.column_stack([reserves.up_mw, reserves.down_mw, outlook.forecast_mw])
    found = []
    for lead in LEADS:
        # A period longer than the lead must still be stated before it starts.
        left = starts + step_seconds - max(lead, step_seconds) - now
        found += [
            StatedReserves(int(starts[k]), lead, *powers[k].tolist())
            for k in np.flatnonzero((left > 0) & (left <= max(step_seconds, HOUR)))
        ]
    return found


def exact_errors(totals: RecentTotals) -> tuple[dict[int, float], dict[int, float]]:
    """The errors against the first totals, and the actuals, each by its period's start.

    A provisional total holds noise, which is not the reserve's fault. So its period is judged only
    once the exact total has replaced it.
    """
    actual, error = totals.actual, totals.error
    is_exact = ~is_provisional(actual.covered)
    starts = actual.times[is_exact].tolist()
    errors = error.mw[error.times.searchsorted(starts)].tolist()
    actuals = actual.mw[is_exact].tolist()
    return dict(zip(starts, errors, strict=True)), dict(zip(starts, actuals, strict=True))


def score_record(judged: Iterable[tuple[int, float, float, float]]) -> tuple[LeadScore, ...]:
    """Each row is the lead in seconds, the upward and the downward reserve, and the error."""
    rows = np.array(list(judged), np.float64).reshape(-1, 4)
    return tuple(
        score_lead(lead, *rows[rows[:, 0] == lead, 1:].T) for lead in LEADS if lead in rows[:, 0]
    )


def runs_out_too_often(ran_out: int, periods: int, step_seconds: int) -> bool:
    share, promised = ran_out / periods, 1 - CONFIDENCE
    if share <= promised:
        return False
    divergence = share * math.log(share / promised)
    if share < 1:
        divergence += (1 - share) * math.log((1 - share) / CONFIDENCE)
    return periods * min(step_seconds / TRIAL_SECONDS, 1) * divergence > CLEAR_EVIDENCE


def record_warnings(scores: Sequence[LeadScore], step_seconds: int) -> list[str]:
    return [
        f"The {name} reserve stated {LEADS[score.lead_seconds]} ran out in {side.ran_out:,} of "
        f"the last {score.periods:,} periods, clearly more than the {1 - CONFIDENCE:.0%} promised. "
        "Hold more, and look for a change in the farms or their forecasts."
        for score in scores
        for name, side in (("upward", score.up), ("downward", score.down))
        if runs_out_too_often(side.ran_out, score.periods, step_seconds)
    ]
