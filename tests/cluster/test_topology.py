from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from windmesh.base.errors import InputError
from windmesh.cluster.topology import DCC, build_topology, distance_km
from windmesh.data.site import Site


def unplaced(names):
    return [Site(name, 10) for name in names]


def graph_within(sites, km):
    graph = nx.empty_graph(site.name for site in sites)
    graph.add_edges_from(
        (a.name, b.name) for a, b in combinations(sites, 2) if distance_km(a, b) <= km
    )
    return graph


def test_distances_are_great_circles():
    quarter = np.pi / 2 * 6371.0088
    assert distance_km(Site("a", 1, 0, 0), Site("b", 1, 90, 50)) == pytest.approx(quarter, abs=1e-3)
    across_the_date_line = distance_km(Site("a", 1, 0, 179.5), Site("b", 1, 0, -179.5))
    assert across_the_date_line == pytest.approx(quarter / 90, abs=1e-3)


@given(st.integers(0, 10**6), st.integers(3, 24), st.integers(1, 4), st.integers(1, 4))
def test_default_threshold_is_the_smallest_that_survives_any_loss(seed, farms, regions, digits):
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 5, (regions, 2))[rng.integers(regions, size=farms)]
    places = (places + rng.uniform(0, 0.3, (farms, 2))).round(digits)
    sites = [Site(f"f{i}", 1, *place) for i, place in enumerate(places.tolist())]
    topology = build_topology(sites)
    graph = nx.Graph(topology.links)

    assert nx.is_biconnected(graph)
    assert nx.utils.graphs_equal(graph, graph_within(sites, topology.threshold_km))
    assert not nx.is_biconnected(graph_within(sites, topology.threshold_km - 0.0005))
    assert build_topology(sites[::-1]) == topology
    eccentricity = nx.eccentricity(graph)
    assert list(topology.by_centrality) == sorted(graph, key=lambda f: (eccentricity[f], f))


@pytest.mark.parametrize("farms", [3, 4, 7, 8, 10, 33, 1000])
def test_without_coordinates_the_graph_is_sparse_shallow_and_survives_any_loss(farms):
    topology = build_topology(unplaced(f"f{i}" for i in range(farms)))
    graph = nx.Graph(topology.links)
    assert len(graph) == farms
    assert nx.is_biconnected(graph)
    assert max(degree for _, degree in graph.degree) <= np.log2(farms) + 1
    assert nx.eccentricity(graph, topology.by_centrality[-1]) <= np.log2(farms) + 1


def test_key_farms_go_by_coreness_then_degree_then_name():
    # The hub has the highest degree, but lies outside the core wxyz.
    links = [*combinations("wxyz", 2), ("z", "h"), *(("h", leaf) for leaf in "abcde")]
    topology = build_topology(unplaced("abcdehwxyz"), links=links)
    assert topology.key_farms == ("z", "w", "x")
    assert topology.neighbours(DCC) == ("w", "x", "z")
    assert topology.neighbours("w") == (DCC, "x", "y", "z")
    assert topology.neighbours("coordinator") == ()
    assert topology.cut_farms == ("h", "z")


def test_the_dcc_has_two_key_farms_at_least():
    assert len(build_topology(unplaced("abc")).key_farms) == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"links": [("a", "b")]}, "disconnected.*to c. Add links"),
        ({"threshold_km": 1}, "disconnected.*Raise threshold_km to 222.39"),
        ({"links": [("a", "x")]}, "'x', which is not a farm"),
        ({"links": [("a", "a")]}, "two different farms"),
        ({"links": [], "threshold_km": 5}, "not both"),
        ({"threshold_km": float("nan")}, "threshold_km must be"),
        ({"key_share": 30}, "key_share must be"),
    ],
)
def test_bad_graphs_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        build_topology([Site(name, 1, 0, i) for i, name in enumerate("abc")], **settings)


def test_a_threshold_needs_coordinates():
    with pytest.raises(InputError, match="a has no coordinates"):
        build_topology(unplaced("abc"), threshold_km=4)


@given(st.integers(0, 10**6), st.integers(2, 8), st.integers(1, 12), st.booleans())
def test_a_farm_with_no_inbound_port_has_two_neighbours_to_dial(seed, dialled, others, placed):
    rng = np.random.default_rng(seed)
    inbound = rng.permutation([True] * dialled + [False] * others).tolist()
    sites = [
        Site(f"f{i}", 1, *(rng.uniform(0, 5, 2) if placed else ()), inbound=takes)
        for i, takes in enumerate(inbound)
    ]
    graph = nx.Graph(build_topology(sites).links)
    closed = {site.name for site in sites if not site.inbound}
    assert len(graph) == len(sites) and nx.is_biconnected(graph)
    assert not any(closed.issuperset(link) for link in graph.edges)


@pytest.mark.parametrize(
    ("closed", "links", "message"),
    [
        ("abcd", None, "No farm can be dialled.*WireGuard"),
        ("abc", None, "Only d can be dialled.*WireGuard"),
        ("ab", ["ab", "ac", "ad", "bc", "bd"], "a and b both have inbound = false"),
        ("a", ["ab", "bc", "cd"], "a has inbound = false, so it needs links to two"),
    ],
)
def test_farms_that_could_not_dial_enough_others_are_refused(closed, links, message):
    with pytest.raises(InputError, match=message):
        build_topology([Site(name, 1, inbound=name not in closed) for name in "abcd"], links=links)
