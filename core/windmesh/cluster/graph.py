"""Three properties of an undirected graph, which is given as each node's set of neighbours.

Every command derives the cluster's graph when it starts, and importing NetworkX for that took a
fifth of `windmesh status`. The tests compare these functions with NetworkX's.
"""

from collections.abc import Iterable, Mapping, Set
from typing import TypeVar

Node = TypeVar("Node", int, str)


def graph_of(nodes: Iterable[Node], links: Iterable[tuple[Node, Node]]) -> dict[Node, set[Node]]:
    graph: dict[Node, set[Node]] = {node: set() for node in nodes}
    for a, b in links:
        graph[a].add(b)
        graph[b].add(a)
    return graph


def components(graph: Mapping[Node, Set[Node]], lost: Iterable[Node] = ()) -> list[set[Node]]:
    """The groups of nodes that can still reach each other without the `lost` ones."""
    found, seen = [], set(lost)
    for start in graph:
        group, frontier = set[Node](), {start} - seen
        while frontier:
            group |= frontier
            seen |= frontier
            frontier = {other for node in frontier for other in graph[node]} - seen
        if group:
            found.append(group)
    return found


def cut_nodes(graph: Mapping[Node, Set[Node]]) -> set[Node]:
    """The nodes whose loss would split a connected graph, by Hopcroft and Tarjan's search.

    In a depth-first tree, a node cuts off a child's branch if no link leads from that branch to
    above the node. `highest` is the least depth that a link from a node's branch leads to.
    """
    root = next(iter(graph))
    depth, highest = {root: 0}, {root: 0}
    path, cutting = [(root, iter(graph[root]))], []
    while path:
        node, neighbours = path[-1]
        child = next((other for other in neighbours if other not in depth), None)
        if child is not None:
            depth[child] = len(path)
            highest[child] = min(depth.get(other, len(path)) for other in graph[child])
            path.append((child, iter(graph[child])))
            continue
        path.pop()
        if path:
            parent = path[-1][0]
            highest[parent] = min(highest[parent], highest[node])
            if highest[node] >= depth[parent]:
                cutting.append(parent)
    # Nothing is above the root, so it is a cut only between two branches.
    return {node for node in cutting if node != root or cutting.count(root) > 1}


def coreness(graph: Mapping[Node, Set[Node]]) -> dict[Node, int]:
    """For each node, the largest k for which it is in a group where all have k neighbours."""
    found: dict[Node, int] = {}
    left, k = set(graph), 0
    while left:
        if weak := {node for node in left if len(graph[node] & left) <= k}:
            found |= dict.fromkeys(weak, k)
            left -= weak
        else:
            k = min(len(graph[node] & left) for node in left)
    return found
