"""How the reserves of several methods fared on the same periods, and what windmesh saved.

Less reserve is no saving if it runs out more often. So each baseline is *matched*: all its
reserves are raised, or lowered, by one margin, the least with which it runs out no more often than
windmesh. That margin is chosen with hindsight, which favours the baseline. The saving is what the
baseline then holds, less what windmesh holds.

Errors persist, so reserves run out in spells, and periods are not independent trials. Intervals
therefore come from a block bootstrap: the test is cut into weeks, which are drawn again at random.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import DAY

INTERVAL = 0.9
LONG_TEST_SECONDS = 56 * DAY  # a shorter test is cut into spells of two days, to have enough
_FEWEST_SPELLS, _DRAWS = 5, 400


@dataclass(frozen=True)
class Estimate:
    """A figure, with the ends of its 90% interval. A test of a few days gives no interval."""

    value: float
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class SideScore:
    """One method's upward or downward reserve.

    held_mw: on average. ran_out: the share of periods in which more was needed.
    excess_mw: by how much, on average over those periods.
    saving_mw: what it holds on average once matched, less what windmesh holds.
    monthly_held_mw, monthly_ran_out: (months,) the first two, for each of `Comparison.months`.
    """

    held_mw: float
    ran_out: Estimate
    excess_mw: float
    saving_mw: Estimate
    monthly_held_mw: Floats
    monthly_ran_out: Floats


@dataclass(frozen=True)
class MethodScore:
    """One way to size reserves: "windmesh", "fixed" or "by_forecast".

    saving_mw: of both sides together, which for windmesh itself is nothing.
    """

    name: str
    up: SideScore
    down: SideScore
    saving_mw: Estimate


@dataclass(frozen=True)
class Comparison:
    """The methods on the same periods, windmesh first.

    months: the starts of the calendar months that are well filled, in seconds since 1970 UTC.
    """

    periods: int
    methods: tuple[MethodScore, ...]
    months: Integers

    def method(self, name: str) -> MethodScore:
        return next(method for method in self.methods if method.name == name)

    def matched_mw(self, name: str, side: str) -> float:
        """What a method holds on one side, "up" or "down", once it is matched."""
        own, other = (getattr(self.method(one), side) for one in ("windmesh", name))
        return float(own.held_mw + other.saving_mw.value)


def compare(times: Integers, error_mw: Floats, reserves: Mapping[str, Floats]) -> Comparison:
    """times, error_mw: (n,) the periods, ascending. reserves: each method's (n, 2), up and down."""
    draws = _Draws(times)
    months, month = np.unique(
        times.astype("datetime64[s]").astype("datetime64[M]"), return_inverse=True
    )
    in_month = np.bincount(month)
    # A few stray hours would make a wild mean, and would tell of single totals.
    shown = in_month >= in_month.max() / 4

    def score(name: str, column: int, need: Floats) -> tuple[SideScore, Floats]:
        """Of one side, with its saving in each draw."""
        held, own = reserves[name][:, column], reserves["windmesh"][:, column]
        ran_out, saving = need > held, np.zeros(len(draws.counts))
        if name != "windmesh":
            saving = draws.matched(held, need, allowed=draws.total(need > own)) - draws.mean(own)
        side = SideScore(
            held_mw=float(held.mean()),
            # No draw can show how likely something is that never happened.
            ran_out=draws.estimate(draws.mean(ran_out)) if ran_out.any() else Estimate(0.0),
            excess_mw=float((need - held)[ran_out].mean()) if ran_out.any() else 0.0,
            saving_mw=draws.estimate(saving),
            monthly_held_mw=(np.bincount(month, held) / in_month)[shown],
            monthly_ran_out=(np.bincount(month, ran_out) / in_month)[shown],
        )
        return side, saving

    methods = []
    for name in reserves:
        (up, saved_up), (down, saved_down) = score(name, 0, -error_mw), score(name, 1, error_mw)
        methods.append(MethodScore(name, up, down, draws.estimate(saved_up + saved_down)))
    starts = months[shown].astype("datetime64[s]").astype(np.int64)
    return Comparison(len(times), tuple(methods), starts)


class _Draws:
    """The test as it was, and then drawn again many times. Each method gives a value for each.

    counts: (draws, spells) how often each draw holds each spell. The first holds each once.
    """

    def __init__(self, times: Integers) -> None:
        length = 7 * DAY if times[-1] - times[0] >= LONG_TEST_SECONDS else 2 * DAY
        _, self._spell = np.unique((times - times[0]) // length, return_inverse=True)
        spells = int(self._spell[-1]) + 1
        again = np.random.default_rng(0).multinomial(
            spells, np.full(spells, 1 / spells), _DRAWS if spells >= _FEWEST_SPELLS else 0
        )
        self.counts = np.vstack([np.ones(spells, np.int64), again])

    def total(self, values: Floats | Flags) -> Floats:
        sums: Floats = self.counts @ np.bincount(self._spell, values)
        return sums

    def mean(self, values: Floats | Flags) -> Floats:
        return self.total(values) / self.total(np.ones(len(values)))

    def matched(self, held: Floats, need: Floats, allowed: Floats) -> Floats:
        """The mean of `held`, with the least margin at which only `allowed` periods need more."""
        order = np.argsort(held - need)
        held, lack, spells = held[order], (need - held)[order], self._spell[order]
        means = []
        for counts, most in zip(self.counts, allowed, strict=True):
            weights = counts[spells]
            # Down the list from the worst period, the first that may not run out sets the margin.
            place = weights.cumsum().searchsorted(int(most), "right")
            margin = lack[place] if place < len(lack) else -np.inf
            means.append(weights @ (held + margin).clip(min=0) / weights.sum())
        return np.array(means)

    def estimate(self, values: Floats) -> Estimate:
        if len(values) == 1:
            return Estimate(float(values[0]))
        low, high = np.quantile(values[1:], [(1 - INTERVAL) / 2, (1 + INTERVAL) / 2]).tolist()
        return Estimate(float(values[0]), low, high)
