"""The chances of the next imbalance, from those that were seen at the same time of day."""

from collections.abc import Callable

import numpy as np

from windmesh.base.arrays import Floats

# From the MW that were seen, in ascending order, and the reserves' confidence: the MW that may
# come, in ascending order, and the chance of each.
ChancesOf = Callable[[Floats, float], tuple[Floats, Floats]]

# The points of an exponential tail, in units of its mean, and their chances.
_TAIL = np.arange(1 / 16, 12, 1 / 8)
_TAIL_CHANCES = np.exp(-_TAIL) / np.exp(-_TAIL).sum()
# A Pareto tail needs a shape above 2 for a variance, and with more values it still stays heavy.
_TAIL_SHAPES = 2.5, 10


def as_seen(values: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Each value is as likely as the others, and nothing else can come."""
    return values, np.full(len(values), 1 / len(values))


def with_tails(values: Floats, confidence: float) -> tuple[Floats, Floats]:
    """As `as_seen`, but if the values are too few to show the risk, each extreme is spread out.

    The next value passes the worst of n once in n + 1 times. By how much is taken to be
    exponential, with the mean by which the worst tenth pass their threshold. That mean rests on few
    values, and allowing for this makes the tail a Pareto one.
    """
    periods_per_shortfall = round(1 / (1 - confidence))
    if len(values) + 1 >= periods_per_shortfall:
        return as_seen(values, confidence)
    low, high = np.quantile(values, [0.1, 0.9])
    shape = float(np.clip(len(values) / 10, *_TAIL_SHAPES))
    beyond = shape * np.expm1(_TAIL / shape)
    below = values[0] - beyond * np.mean(low - values[values <= low])
    above = values[-1] + beyond * np.mean(values[values >= high] - high)
    shares = np.r_[_TAIL_CHANCES[::-1], np.ones(len(values[1:-1])), _TAIL_CHANCES]
    return np.r_[below[::-1], values[1:-1], above], shares / shares.sum()
