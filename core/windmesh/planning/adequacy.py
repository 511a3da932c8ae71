"""How reserves fared against the errors that came."""

from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Floats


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
