"""The shape that a lead's z is expected to have at each level of output, before any data.

In a calm the output can only rise far, and in a gale only fall far, the more so where a fleet's
errors are large beside the distance to the limit. So each level has a few components of its own,
whose shares, means and widths are linear in the lead's *traits* at that level.

`benchmarks/outlook_tails.py` writes the table, tails.json. Only a fit reads it: a model stores the
mixtures that come of it, so a new table changes no stored model's outlook.
"""

import json
import math
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.model.dynamics import UNIT
from windmesh.model.mixture import Mixture
from windmesh.model.predictors import spread_shape

# The levels are closest in a calm, where the shape changes fastest.
LEVELS = np.array([0.02, 0.09, 0.22, 0.43, 0.72])
LEVEL_DEVIATIONS = np.array([0.02, 0.045, 0.08, 0.11, 0.15])
# Fleets differ most in a gale, through curtailment and shutdowns, so the prior says least there.
LEVEL_SHARES = np.array([0.15, 0.22, 0.28, 0.24, 0.11])

PARTS = ("log_share", "mean", "log_deviation")
TRAITS = (
    *("constant", "near_zero", "near_capacity", "level", "flatness"),
    *("lead", "lead_by_level", "youth", "youth_by_level"),
)
# The table is learned from fits of so many days, with spreads up to this, and is not extrapolated.
TRAINING_DAYS, _MOST_SPREAD = (2, 7, 30, 90), 0.25


def traits(spread: float, lead_hours: float, days: float) -> Floats:
    """(LEVELS, TRAITS) of a lead with this usual spread at half output, fitted to so many days."""
    shape, ones, level = spread_shape(LEVELS), np.ones(len(LEVELS)), LEVELS - 0.35
    own = min(spread, _MOST_SPREAD) * shape
    near = own / (own + np.array([LEVELS, 1 - LEVELS]))
    lead = math.log(min(max(lead_hours, 1), 24), 24)
    youth = 1 / math.sqrt(min(max(days, TRAINING_DAYS[0]), TRAINING_DAYS[-1]))
    return np.column_stack(
        [ones, *near, level, 1 - shape, lead * ones, lead * level, youth * ones, youth * level]
    )


@dataclass(frozen=True, eq=False)
class Tails:
    """The prior for the shape of a lead's errors at each level of output.

    table: (PARTS, components of a level, TRAITS).
    hours: the data that it is worth, at a lead of one hour.
    """

    table: Floats
    hours: float = 300.0

    def mixture(self, lead_traits: Floats) -> Mixture:
        """Of the rescaled actual and the level, as in `Lead`."""
        log_shares, means, log_deviations = self.table @ lead_traits.T
        shares, count = np.exp(log_shares), len(means)
        weights = LEVEL_SHARES * shares / shares.sum(axis=0)
        level = np.tile(LEVELS, count)
        covariances = np.tile(LEVEL_DEVIATIONS**2, count)[:, None, None] * np.ones((2, 2))
        covariances[:, 0, 0] += (UNIT * np.exp(log_deviations.ravel())) ** 2
        centres = np.column_stack([level + UNIT * means.ravel(), level])
        return Mixture(weights.ravel(), centres, covariances)


@cache
def default_tails() -> Tails:
    table = json.loads(files("windmesh.estimation").joinpath("tails.json").read_text())
    return Tails(np.array([[table[part][name] for name in TRAITS] for part in PARTS]).mT)
