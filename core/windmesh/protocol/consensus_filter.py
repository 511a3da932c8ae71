"""The paper's average consensus filter (eq. 16, 22 and 24), and the rates at which it is stable.

In matrix form a round is x ← x + W (y − K x). K is the graph's Laplacian plus one on each farm's
diagonal entry, and W is diagonal: the rate η for a farm, and one over its degree for the DCC.
Without the DCC the limit is (I + L)⁻¹y, which is not the average.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError
from windmesh.cluster.fleet import DCC

MAX_ROUNDS = 100_000


@dataclass(frozen=True)
class PaperSettings:
    """The settings that only the paper's method has.

    rate: η. None takes a stable, near-fastest rate from the graph.
    filter_tolerance: stage 2's filter runs until its error has shrunk by this factor.
    tolerance: EM stops when no averaged statistic (per unit) at any node moves by more.
    """

    rate: float | None = None
    filter_tolerance: float = 1e-3
    tolerance: float = 1e-4
    max_iterations: int = 2000

    def __post_init__(self) -> None:
        if self.rate is not None and not 0 < self.rate < math.inf:
            raise InputError(f"the filter's rate η must be above 0, not {self.rate}")
        if not (0 < self.filter_tolerance < 1 and 0 < self.tolerance < 1):
            raise InputError("the paper method's tolerances must lie between 0 and 1")
        if not 1 <= self.max_iterations <= 100_000:
            raise InputError("the paper method's iteration limit must be from 1 to 100,000")


@dataclass(frozen=True)
class Schedule:
    """Who runs the filter, at what rate, and for how many rounds."""

    nodes: tuple[str, ...]
    rate: float
    rounds: int

    def __post_init__(self) -> None:
        if not (0 < self.rate < 2 and 1 <= self.rounds <= MAX_ROUNDS):
            raise InputError("a filter's rate or number of rounds is out of range")


def farm_round(state: Floats, local: Floats, heard: Sequence[Floats], rate: float) -> Floats:
    """Eq. 16 and 22, and the first case of eq. 24. `heard` holds the neighbours' states."""
    return (1 - rate * (1 + len(heard))) * state + rate * sum(heard, local)


def dcc_round(heard: Sequence[Floats]) -> Floats:
    """The second case of eq. 24: the average of the key farms' states."""
    return sum(heard[1:], heard[0]) / len(heard)


def coupling(nodes: Sequence[str], links: Iterable[tuple[str, str]]) -> Floats:
    """K, for those of `links` that join two of `nodes`."""
    place = {name: index for index, name in enumerate(nodes)}
    adjacency = np.zeros((len(nodes), len(nodes)))
    for one, other in links:
        if one in place and other in place:
            adjacency[place[one], place[other]] = adjacency[place[other], place[one]] = 1
    diagonal: Floats = adjacency.sum(axis=1) + [name != DCC for name in nodes]
    return np.diag(diagonal) - adjacency


def settled(farms: Sequence[str], links: Iterable[tuple[str, str]], inputs: Floats) -> Floats:
    """The limit of eq. 16, (I + L)⁻¹y, for inputs with one row for each farm."""
    return np.linalg.solve(coupling(farms, links), inputs).astype(np.float64)


def connected(farms: Sequence[str], links: Iterable[tuple[str, str]]) -> bool:
    """Whether the links join all these farms: only then is L's second eigenvalue above zero."""
    return bool(np.linalg.eigvalsh(coupling(farms, links))[1] > 1 + 1e-9)


def rate_limit(nodes: Sequence[str], links: Iterable[tuple[str, str]]) -> float:
    """The filter is stable below this η: 2 / (1 + λmax(L)) without the DCC, and less with it."""
    matrix = coupling(nodes, links)
    farms = np.array([name != DCC for name in nodes])
    among_farms = matrix[np.ix_(farms, farms)]
    if DCC in nodes:
        # At the limit the state flips sign each round, so the DCC holds minus its keys' mean.
        keys = matrix[nodes.index(DCC), farms]
        among_farms = among_farms + np.outer(keys, keys) / -keys.sum()
    return 2 / float(np.linalg.eigvalsh(among_farms)[-1])


def schedule(
    nodes: Sequence[str], links: Sequence[tuple[str, str]], rate: float | None, tolerance: float
) -> Schedule:
    """Enough rounds to shrink the error by `tolerance`. An unstable `rate` is refused."""
    limit = rate_limit(nodes, links)
    if rate is None:
        rate = 2 / (1 + 2 / limit)  # the slowest and the fastest mode then decay about equally
    elif rate >= limit:
        raise InputError(
            f"the filter is unstable at η = {rate:g} on this graph. "
            f"Choose a rate below {limit:.4g}, or give none."
        )
    matrix = coupling(nodes, links)
    root_w = np.sqrt([1 / matrix[i, i] if name == DCC else rate for i, name in enumerate(nodes)])
    decay = float(abs(1 - np.linalg.eigvalsh(matrix * np.outer(root_w, root_w))).max())
    if decay**MAX_ROUNDS > tolerance:
        raise InputError(
            f"the filter would need over {MAX_ROUNDS:,} rounds at η = {rate:g}. "
            "Give no rate, and one near the fastest is used."
        )
    rounds = math.ceil(math.log(tolerance) / math.log(max(decay, tolerance)))
    return Schedule(tuple(nodes), rate, rounds)
