"""How reserves fared against the errors that came."""

from dataclasses import dataclass
from typing import Annotated, TypedDict

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.durations import HOUR
from windmesh.data.json_form import Share, Size, says


@dataclass(frozen=True)
class Adequacy:
    """One side's reserve over some periods.

    ran_out: the periods in which more was needed than was held.
    mean_excess_mw: by how much, on average over those periods.
    mean_held_mw: the reserve, on average over all periods.
    fixed_mw: the constant reserve that, chosen with hindsight, would have run out as often.
    """

    ran_out: int
    mean_excess_mw: float
    mean_held_mw: float
    fixed_mw: float

    @property
    def saving(self) -> float | None:
        """The share of the fixed reserve that was not held. None if no fixed one was needed."""
        return 1 - self.mean_held_mw / self.fixed_mw if self.fixed_mw > 0 else None


@dataclass(frozen=True)
class LeadScore:
    """The reserves that were stated `lead_seconds` ahead, for this many periods."""

    lead_seconds: int
    periods: int
    up: Adequacy
    down: Adequacy


class SideRecord(TypedDict):
    """How one side's reserve fared."""

    ran_out: Annotated[int, says("The periods in which more was needed than was held.")]
    ran_out_share: Share
    mean_excess_mw: Annotated[Size, says("By how much it ran out, on average.")]
    mean_held_mw: Size
    fixed_mw: Annotated[Size, says("The constant reserve that would have run out as often.")]
    saving: Annotated[float | None, says("Against that constant only. See `evaluate --gate`.")]


class LeadRecord(TypedDict):
    """How the reserves fared that were stated this far ahead."""

    lead_hours: Size
    periods: int
    up: SideRecord
    down: SideRecord


def lead_json(score: LeadScore) -> LeadRecord:
    up, down = (
        SideRecord(
            ran_out=side.ran_out,
            ran_out_share=side.ran_out / score.periods,
            mean_excess_mw=side.mean_excess_mw,
            mean_held_mw=side.mean_held_mw,
            fixed_mw=side.fixed_mw,
            saving=side.saving,
        )
        for side in (score.up, score.down)
    )
    return LeadRecord(lead_hours=score.lead_seconds / HOUR, periods=score.periods, up=up, down=down)


def score_lead(lead_seconds: int, up_mw: Floats, down_mw: Floats, error_mw: Floats) -> LeadScore:
    """Each array has a value for each of one or more periods."""
    up, down = _judge(up_mw, -error_mw), _judge(down_mw, error_mw)
    return LeadScore(lead_seconds, len(error_mw), up, down)


def _judge(held_mw: Floats, need_mw: Floats) -> Adequacy:
    excess = (need_mw - held_mw)[need_mw > held_mw]
    # The least constant that no more periods exceed: the comparison favours the fixed reserve.
    fixed = np.append(np.sort(need_mw)[::-1], 0)[len(excess)]
    return Adequacy(
        ran_out=len(excess),
        mean_excess_mw=float(excess.mean()) if len(excess) else 0.0,
        mean_held_mw=float(held_mw.mean()),
        fixed_mw=max(float(fixed), 0.0),
    )
