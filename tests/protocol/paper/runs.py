"""Short fits by the paper's method, and what their messages show."""

import numpy as np

from tests.protocol.recording import record
from windmesh.estimation.problem import FitSettings
from windmesh.privacy.offer import Permissions
from windmesh.protocol.consensus_filter import PaperSettings
from windmesh.protocol.jobs import FitRequest, Method
from windmesh.protocol.messages import Down, FilterState
from windmesh.simulation.network import Network


def paper_request(without=(), **settings):
    paper = PaperSettings(**{"max_iterations": 4} | settings)
    return FitRequest(
        Method.PAPER, without=without, settings=FitSettings(components=4), paper=paper
    )


def listening(cluster, farm_set):
    """A started network, and the log of its messages."""
    network = Network(
        cluster, farm_set.readings, permissions=Permissions(paper=True, dominant=True)
    )
    log = record(network)
    return network.start(), log


def requests(log, kind):
    """Each request of this kind, by its step."""
    downs = (message for _, _, message in log if isinstance(message, Down))
    return {down.step: down.request for down in downs if isinstance(down.request, kind)}


def states(log, step):
    """What each node announced in every round of one run of the filter: (rounds, ...)."""
    found = {}
    for sender, _, message in log:
        if isinstance(message, FilterState) and message.step == step:
            found.setdefault(sender, {})[message.round] = message.values
    return {sender: np.array(list(rounds.values())) for sender, rounds in found.items()}


def assert_same_mixture(one, other, rtol=0.0):
    for name in ("weights", "means", "covariances"):
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), rtol=rtol)
