"""Who talks to whom: the graph of farms, and the key farms that the DCC is linked to."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import cycle
from operator import or_
from typing import TYPE_CHECKING

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError
from windmesh.data.site import Site

if TYPE_CHECKING:
    import networkx

DCC = "dcc"
KEY_SHARE = 0.3
_EARTH_RADIUS_KM = 6371.0088

Link = tuple[str, str]


@dataclass(frozen=True)
class Topology:
    """The links between farms, sorted, and the key farms, best first.

    threshold_km is None unless the links were chosen by distance.
    """

    links: tuple[Link, ...]
    key_farms: tuple[str, ...]
    threshold_km: float | None = None

    def neighbours(self, name: str) -> tuple[str, ...]:
        """The nodes linked to a farm or the DCC, by name. Other members have none."""
        return self._neighbours.get(name, ())

    @cached_property
    def by_centrality(self) -> tuple[str, ...]:
        """The farms by eccentricity, then name: the first roots the shallowest spanning tree."""
        # All breadth-first searches at once, as bit sets: NetworkX takes seconds on 1,000 farms.
        farms = sorted(self._neighbours.keys() - {DCC})
        reached = {DCC: 0} | {farm: 1 << i for i, farm in enumerate(farms)}
        eccentricity = dict.fromkeys(farms, 0)
        while grown := {
            farm: wider
            for farm in farms
            if (wider := reduce(or_, map(reached.__getitem__, self.neighbours(farm))))
            & ~reached[farm]
        }:
            for farm, wider in grown.items():
                reached[farm] |= wider
                eccentricity[farm] += 1
        return tuple(sorted(farms, key=eccentricity.__getitem__))

    @cached_property
    def cut_farms(self) -> tuple[str, ...]:
        """The farms whose loss would split the others. The default graphs have none."""
        import networkx as nx

        return tuple(sorted(nx.articulation_points(nx.Graph(self.links))))

    @cached_property
    def _neighbours(self) -> dict[str, tuple[str, ...]]:
        found: dict[str, list[str]] = {}
        for a, b in (*self.links, *((DCC, farm) for farm in self.key_farms)):
            found.setdefault(a, []).append(b)
            found.setdefault(b, []).append(a)
        return {name: tuple(sorted(others)) for name, others in found.items()}


def build_topology(
    sites: Iterable[Site],
    *,
    links: Iterable[Sequence[str]] | None = None,
    threshold_km: float | None = None,
    key_share: float = KEY_SHARE,
) -> Topology:
    """Link the farms as listed, or within a distance of each other.

    The default distance is the smallest that survives the loss of any one farm. If a farm has no
    coordinates, the default is a ring with chords, which survives the same.

    Those rules link the farms that can be dialled. A farm that can't is linked to at least two of
    them, so that it too outlasts the loss of one.
    """
    import networkx as nx

    ordered = sorted(sites, key=lambda site: site.name)
    farms = [site.name for site in ordered]
    if len(farms) < 2:
        raise InputError(f"A graph needs at least 2 farms, not {len(farms)}.")
    if not 0 < key_share <= 1:
        raise InputError(f"key_share must be above 0 and at most 1, not {key_share}.")
    if links is not None and threshold_km is not None:
        raise InputError("Give either links or threshold_km, not both.")

    dialled = [site.name for site in ordered if site.inbound]
    outbound = [site.name for site in ordered if not site.inbound]
    if len(dialled) < 2:
        which = f"Only {dialled[0]}" if dialled else "No farm"
        raise InputError(
            f"{which} can be dialled, and farms with inbound = false need two that can. Have a "
            "port opened at two farms, or give two an address in a VPN such as WireGuard: see "
            "'No inbound port' in docs/cluster.md."
        )

    graph: networkx.Graph[str] = nx.empty_graph(farms)
    if links is not None:
        graph.add_edges_from(_listed_links(farms, links))
        _check_dialling(graph, outbound)
    elif threshold_km is None and any(site.lat is None or site.lon is None for site in ordered):
        graph.add_edges_from(_ring_with_chords(dialled))
        in_turn = cycle(dialled)
        graph.add_edges_from((farm, next(in_turn)) for farm in outbound for _ in range(2))
    else:
        inbound = np.array([site.inbound for site in ordered])
        to_dialled = _distances_km(ordered)[:, inbound]
        distances = to_dialled[inbound]
        if threshold_km is None:
            threshold_km = _smallest_safe_threshold(distances)
        elif not 0 <= threshold_km < math.inf:
            raise InputError(f"threshold_km must be a distance of 0 or more, not {threshold_km}.")
        graph.add_edges_from((dialled[a], dialled[b]) for a, b in _within(distances, threshold_km))
        for farm, row in zip(outbound, to_dialled[~inbound], strict=True):
            nearest = np.argsort(row, kind="stable")[: max(2, int((row <= threshold_km).sum()))]
            graph.add_edges_from((farm, dialled[i]) for i in nearest)

    if not nx.is_connected(graph):
        largest = max(nx.connected_components(graph), key=len)
        apart = [farm for farm in farms if farm not in largest]
        remedy = "Add links."
        if links is None:
            needed = _smallest_safe_threshold(distances)
            remedy = f"Raise threshold_km to {needed}, or leave it out."
        raise InputError(
            f"The graph of farms is disconnected: no path leads from {min(largest)} to "
            f"{', '.join(apart[:5])}{' and others' if apart[5:] else ''}. {remedy}"
        )
    pairs = sorted((min(link), max(link)) for link in graph.edges)
    return Topology(tuple(pairs), _key_farms(graph, key_share), threshold_km)


def distance_km(a: Site, b: Site) -> float:
    """The great-circle distance, to the metre."""
    return float(_distances_km([a, b])[0, 1])


def _distances_km(sites: Sequence[Site]) -> Floats:
    for site in sites:
        if site.lat is None or site.lon is None:
            raise InputError(
                f"Farm {site.name} has no coordinates, so distances are unknown. "
                "Give its lat and lon, or leave out the distance threshold."
            )
    lat, lon = np.radians(np.array([(site.lat, site.lon) for site in sites], dtype=float)).T
    haversine = (
        np.sin((lat[:, None] - lat) / 2) ** 2
        + np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
    )
    # Every host derives the graph for itself, and their sines may differ in the last bit.
    rounded: Floats = np.round(2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(0, 1))), 3)
    return rounded


def _within(distances: Floats, threshold_km: float) -> list[tuple[int, int]]:
    return [(a, b) for a, b in np.argwhere(np.triu(distances <= threshold_km, k=1)).tolist()]


def _smallest_safe_threshold(distances: Floats) -> float:
    """The smallest distance at which the graph is biconnected.

    Grows a sparse graph until it is biconnected, by the shortest link across some cut. Every
    biconnected graph has a link across that cut, so none has a shorter longest link.
    """
    import networkx as nx

    farms = set(range(len(distances)))
    graph: networkx.Graph[int] = nx.empty_graph(len(farms))
    # Each farm needs two neighbours, and is itself among its three nearest.
    nearest = np.argsort(distances, axis=1, kind="stable")
    threshold = float(np.take_along_axis(distances, nearest[:, :3], axis=1).max())
    graph.add_edges_from(
        (a, b)
        for a, others in enumerate(nearest[:, :8].tolist())
        for b in others
        if a != b and distances[a, b] <= threshold
    )
    while not nx.is_biconnected(graph):
        lost = {next(nx.articulation_points(graph))} if nx.is_connected(graph) else set()
        for part in list(nx.connected_components(graph.subgraph(farms - lost))):
            inside, outside = sorted(part), sorted(farms - lost - part)
            across = distances[np.ix_(inside, outside)]
            a, b = divmod(int(across.argmin()), len(outside))
            graph.add_edge(inside[a], outside[b])
            threshold = max(threshold, float(across[a, b]))
    return threshold


def _ring_with_chords(farms: Sequence[str]) -> Iterable[Link]:
    """Link each farm to those 1, 4, 16, ... places on: degree and diameter grow as log n."""
    offset = 1
    while 2 * offset <= len(farms):
        yield from ((farm, farms[(i + offset) % len(farms)]) for i, farm in enumerate(farms))
        offset *= 4


def _listed_links(farms: Sequence[str], links: Iterable[Sequence[str]]) -> Iterable[Link]:
    known = set(farms)
    for link in links:
        if len(link) != 2 or link[0] == link[1]:
            raise InputError(f"A link joins two different farms, unlike {list(link)}.")
        for end in link:
            if end not in known:
                raise InputError(f"The link {list(link)} names {end!r}, which is not a farm.")
        yield link[0], link[1]


def _check_dialling(graph: "networkx.Graph[str]", outbound: Sequence[str]) -> None:
    for farm in outbound:
        if others := sorted(set(graph[farm]).intersection(outbound)):
            raise InputError(
                f"{farm} and {others[0]} both have inbound = false, so neither can dial the other. "
                "Remove their link."
            )
        if len(graph[farm]) < 2:
            raise InputError(
                f"{farm} has inbound = false, so it needs links to two farms that can be dialled. "
                "Add them, or leave out `links`."
            )


def _key_farms(graph: "networkx.Graph[str]", share: float) -> tuple[str, ...]:
    """The top share by k-coreness, then degree, then name (section V.B)."""
    import networkx as nx

    coreness = nx.core_number(graph)
    ranked = sorted(graph, key=lambda farm: (-coreness[farm], -len(graph[farm]), farm))
    # With a single key farm, its loss would cut the DCC off.
    return tuple(ranked[: max(2, math.ceil(round(share * len(ranked), 9)))])
