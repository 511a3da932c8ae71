"""The paper's method when links and members are lost, on a simulated network."""

import random
from dataclasses import replace
from itertools import pairwise

import pytest

from tests.protocol.paper.runs import assert_same_mixture, listening, paper_request, requests
from tests.protocol.recording import when_sent
from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.fleet import COORDINATOR, DCC, Cluster
from windmesh.data.series import Series
from windmesh.protocol import waves
from windmesh.protocol.consensus_filter import rate_limit
from windmesh.protocol.messages import FilterState

IN_STAGE_1 = FilterState, 50
IN_STAGE_2 = waves.Movement, 7


def fit_with_loss(cluster, farm_set, moment, loss, via=COORDINATOR, **settings):
    network, _ = listening(cluster, farm_set)
    kind, count = moment
    seen = when_sent(network, kind, lambda: loss(network), count)
    network.fit(paper_request(**settings), via)
    assert len(seen) == count
    return network


def assert_each_has_its_own_model(network, nodes):
    for node in nodes:
        model = network.model(node)
        assert (model.provenance.estimated_by, model.iterations) == (node, 4)


@pytest.mark.parametrize("moment", [IN_STAGE_1, IN_STAGE_2])
@pytest.mark.parametrize("link", [("farm-01", "farm-03"), ("farm-03", DCC)])
def test_it_finishes_when_a_link_is_cut(cluster, farm_set, moment, link):
    network = fit_with_loss(cluster, farm_set, moment, lambda network: network.cut(*link))
    assert_each_has_its_own_model(network, (*cluster.farms, DCC))


@pytest.mark.parametrize("moment", [IN_STAGE_1, IN_STAGE_2])
def test_without_the_dcc_the_farms_finish_as_in_section_iv(cluster, farm_set, moment):
    network = fit_with_loss(cluster, farm_set, moment, lambda network: network.crash(DCC))
    assert_each_has_its_own_model(network, cluster.farms)
    never_there, _ = listening(cluster, farm_set)
    never_there.crash(DCC)
    assert_same_mixture(network.model("farm-02"), never_there.fit(paper_request(), "farm-02"))
    network.start(DCC).run(5)
    assert network.model(DCC).provenance.estimated_by in cluster.farms


@pytest.mark.parametrize("lost", [f"farm-0{number}" for number in range(1, 6)])
def test_it_finishes_when_a_farm_is_lost_in_stage_2(cluster, farm_set, lost):
    network = fit_with_loss(cluster, farm_set, IN_STAGE_2, lambda network: network.crash(lost))
    assert_each_has_its_own_model(network, {*cluster.farms, DCC} - {lost})
    model = network.model(DCC)
    assert (model.farms, model.capacity_mw) == (cluster.farms, farm_set.capacity_mw)
    assert f"Stage 2 ran without the estimates of {lost}." in model.provenance.notes


def test_it_finishes_when_the_coordinator_is_lost(cluster, farm_set):
    network = fit_with_loss(cluster, farm_set, IN_STAGE_2, lambda n: n.crash(COORDINATOR), DCC)
    assert_same_mixture(network.model(DCC), listening(cluster, farm_set)[0].fit(paper_request()))


def test_a_farm_lost_in_stage_1_fails_the_fit_by_name(cluster, farm_set):
    with pytest.raises(WindmeshError, match=r"farm-02 is down.*first stage needs every farm"):
        fit_with_loss(cluster, farm_set, IN_STAGE_1, lambda network: network.crash("farm-02"))


def test_delayed_and_repeated_states_change_nothing(cluster, farm_set):
    steady, uneven = (listening(cluster, farm_set)[0] for _ in range(2))
    chance = random.Random(0)
    uneven.transit = lambda *_: [chance.expovariate(200) for _ in range(chance.choice((1, 1, 2)))]
    assert_same_mixture(uneven.fit(paper_request()), steady.fit(paper_request()))


def test_a_lost_state_costs_only_an_attempt(cluster, farm_set):
    steady, lossy = (listening(cluster, farm_set)[0] for _ in range(2))
    sent = []

    def lose_one(sender, receiver, message):
        if isinstance(message, FilterState):
            sent.append(message)
            if len(sent) == 100:
                return []
        return [0.001]

    lossy.transit = lose_one
    assert_same_mixture(lossy.fit(paper_request()), steady.fit(paper_request()))


def test_a_rate_that_a_lost_link_makes_unstable_gives_way_to_the_default(farm_set):
    farms = [site.name for site in farm_set.sites]
    links = [(farms[0], farm) for farm in farms[1:]]
    cluster = Cluster.of(farm_set.sites, links=links, key_share=0.6)
    to_dcc = [(DCC, farm) for farm in cluster.topology.key_farms]
    intact, cut = (rate_limit([*farms, DCC], links + keys) for keys in (to_dcc, to_dcc[:-1]))
    assert cut < intact
    network, _ = listening(cluster, farm_set)
    network.cut(*to_dcc[-1])
    network.run(1)
    model = network.fit(paper_request(rate=(cut + intact) / 2, max_iterations=1))
    assert "used the default rate" in model.provenance.notes[-1]


def test_no_farm_is_left_out_and_one_that_has_left_must_not_split_the_graph(farm_set):
    sites = [replace(s, end=0) if s.name == "farm-03" else s for s in farm_set.sites]
    chain = Cluster.of(sites, links=pairwise(site.name for site in sites))
    network, log = listening(chain, farm_set)
    with pytest.raises(InputError, match="needs every farm"):
        network.fit(paper_request(without=("farm-05",)))
    with pytest.raises(InputError, match="split the graph"):
        network.fit(paper_request())
    assert not requests(log, waves.FilterReadings)


def test_one_farm_may_be_far_larger_than_the_rest(cluster, farm_set):
    """Its estimate of the total is then above the capacity, so it must not set the prior."""
    giant = cluster.topology.key_farms[0]
    sites = [replace(s, capacity_mw=5000.0) if s.name == giant else s for s in farm_set.sites]
    old = farm_set.readings[giant]
    readings = farm_set.readings | {giant: Series(old.times, 4900 - old.power)}
    uneven = Cluster.of(sites, links=cluster.topology.links)
    network, log = listening(uneven, replace(farm_set, readings=readings))
    network.fit(paper_request())
    assert [
        define_problem.farm != giant
        for define_problem in requests(log, waves.FetchProblem).values()
    ] == [True]
