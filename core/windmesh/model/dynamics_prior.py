"""The dynamics to expect before any data. They stand in where a model has none of its own.

`benchmarks/outlook_prior.py` writes the table of coefficients, dynamics_prior.json. A stored
model without dynamics takes its outlook from this module, so `assumed_dynamics` must stay as it is.
"""

import json
import math
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.model.dynamics import UNIT, Dynamics, Lead, interpolation
from windmesh.model.mixture import Mixture
from windmesh.model.predictors import (
    BIAS_LEVELS,
    SHIFTS,
    SPREADS,
    USUAL_ROUGHNESS,
    spread_shape,
)

LEAD_HOURS = (1.0, 2.0, 4.0, 9.0, 24.0, 96.0)
PERSISTENCE = np.array([0.04, 0.2, 0.36, 0.25, 0.15])

_LEVELS = 4  # of output, each with a narrow and a wide component
_WIDE_RATIO = 2.3
# Errors have their long tail towards half output: the wide components lie that way.
_SKEW = 0.8
# Within the first hour the spread grows as this power of the lead.
_EARLY_GROWTH = 0.7
# A model without dynamics has not been checked against the errors' changes.
_UNFITTED_WIDENING = 1.15


class Gaussian(NamedTuple):
    """Independent beliefs about coefficients. The last axis is the predictors'."""

    mean: Floats
    deviation: Floats

    def blended(self, weights: Floats) -> "Gaussian":
        return Gaussian(weights @ self.mean, weights @ self.deviation)


@dataclass(frozen=True, eq=False)
class DynamicsPrior:
    """What is believed about each lead's coefficients before any data.

    shift, spread: (LEAD_HOURS, SHIFTS) and (LEAD_HOURS, SPREADS).
    """

    shift: Gaussian
    spread: Gaussian

    def at(self, lead_hours: float) -> tuple[Gaussian, Gaussian]:
        """The beliefs about the shift and the spread at any lead."""
        weights = interpolation(np.array([lead_hours]), np.array(LEAD_HOURS))[0]
        shift, spread = self.shift.blended(weights), self.spread.blended(weights)
        if lead_hours < 1:
            # At no lead at all, the error is the one just seen.
            shift.mean[:] *= lead_hours
            shift.mean[SHIFTS.index("error")] += 1 - lead_hours
            spread.mean[SPREADS.index("constant")] += _EARLY_GROWTH * math.log(lead_hours)
        return shift, spread


@cache
def default_dynamics_prior() -> DynamicsPrior:
    table = json.loads(files("windmesh.model").joinpath("dynamics_prior.json").read_text())
    shift, spread = (
        Gaussian(*np.array([table[part][name] for name in names]).transpose(1, 2, 0))
        for part, names in (("shift", SHIFTS), ("spread", SPREADS))
    )
    return DynamicsPrior(shift, spread)


@cache
def typical_mixture() -> Mixture:
    """The mixture of an assumed lead: z has heavy tails, and a mean absolute value of about 1."""
    level = np.tile((np.arange(_LEVELS) + 0.5) / _LEVELS, 2)
    size = np.repeat([1, _WIDE_RATIO], _LEVELS)
    offset = np.repeat([-0.25, 1], _LEVELS) * _SKEW * (0.4 - level)
    covariances = np.full((len(level), 2, 2), (0.6 / _LEVELS) ** 2)
    covariances[:, 0, 0] += (UNIT * math.sqrt(math.pi / 2) * size / size.mean()) ** 2
    weights = np.exp(-1.5 * level)
    return Mixture(
        weights / weights.sum(), np.column_stack([level + UNIT * offset, level]), covariances
    )


def error_scale(mixture: Mixture) -> float:
    """`Scales.error`, as a mixture of (actual, forecast) per unit implies it."""
    weight, a, f, aa, af, ff = mixture.columns()
    errors = np.sqrt(2 / math.pi * (aa - 2 * af + ff + (a - f) ** 2))
    return min(max(float(weight @ (errors / spread_shape(f))), 1e-4), 1.0)


def assumed_dynamics(mixture: Mixture, median_errors: Floats) -> Dynamics:
    """The prior's mode, with a model's size of error and its medians at BIAS_LEVELS."""
    scale, leads = error_scale(mixture), []
    first = SHIFTS.index("bias")
    for hours in LEAD_HOURS:
        shift, spread = (belief.mean for belief in default_dynamics_prior().at(hours))
        # The errors seen already hold part of the bias.
        unseen = 1 - shift[SHIFTS.index("error")]
        shift[first : first + 2 + len(BIAS_LEVELS)] = 0, 0, *(unseen * median_errors / scale)
        spread[SPREADS.index("constant")] += math.log(_UNFITTED_WIDENING) / math.sqrt(hours)
        leads.append(Lead(hours, shift, spread, typical_mixture()))
    return Dynamics(tuple(leads), scale, USUAL_ROUGHNESS * scale, PERSISTENCE)
