import networkx as nx
from hypothesis import given, settings
from hypothesis import strategies as st

from windmesh.cluster.graph import components, coreness, cut_nodes, graph_of


@settings(max_examples=300)
@given(st.integers(1, 14), st.floats(0.05, 0.6), st.integers(0, 10_000))
def test_each_property_is_that_of_networkx(size, density, seed):
    theirs = nx.gnp_random_graph(size, density, seed)
    ours = graph_of(theirs.nodes, theirs.edges)
    assert components(ours) == list(nx.connected_components(theirs))
    assert components(ours, [0]) == list(nx.connected_components(theirs.subgraph(range(1, size))))
    assert coreness(ours) == nx.core_number(theirs)
    largest = theirs.subgraph(max(components(ours), key=len))
    assert cut_nodes(graph_of(largest.nodes, largest.edges)) == set(nx.articulation_points(largest))


def test_a_long_chain_needs_no_deep_recursion():
    chain = nx.path_graph(3000)
    assert cut_nodes(graph_of(chain.nodes, chain.edges)) == set(range(1, 2999))
