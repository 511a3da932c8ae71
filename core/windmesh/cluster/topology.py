"""Who talks to whom: the graph of farms, and the key farms that the DCC is linked to."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import cycle
from operator import or_

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError
from windmesh.cluster.graph import components, coreness, cut_nodes, graph_of
from windmesh.data.site import Site
from windmesh.settings.cluster import KEY_SHARE

DCC = "dcc"
_EARTH_RADIUS_KM = 6371.0088

Link = tuple[str, str]


@dataclass(frozen=True)
class Topology:
    """The graph along which sums and statistics travel.

    links: the pairs of neighbouring farms, sorted.
    key_farms: the farms that the DCC is linked to, best connected first.
    threshold_km: the longest link that was allowed. None unless links were chosen by distance.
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
        # All breadth-first searches at once, as bit sets: singly, 1,000 farms take seconds.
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
        return tuple(sorted(cut_nodes(graph_of(self._neighbours.keys() - {DCC}, self.links))))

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

    if links is not None:
        chosen = list(_listed_links(farms, links))
        _check_dialling(graph_of(farms, chosen), outbound)
    elif threshold_km is None and any(site.lat is None or site.lon is None for site in ordered):
        chosen = _links_without_distances(dialled, outbound)
    else:
        if threshold_km is None:
            threshold_km = _default_threshold(ordered)
        chosen = _links_within(ordered, threshold_km)

    graph = graph_of(farms, chosen)
    if len(groups := components(graph)) > 1:
        largest = max(groups, key=len)
        apart = [farm for farm in farms if farm not in largest]
        remedy = "Add links."
        if links is None:
            remedy = f"Raise threshold_km to {_default_threshold(ordered)}, or leave it out."
        raise InputError(
            f"The graph of farms is disconnected: no path leads from {min(largest)} to "
            f"{', '.join(apart[:5])}{' and others' if apart[5:] else ''}. {remedy}"
        )
    pairs = sorted({(min(link), max(link)) for link in chosen})
    return Topology(tuple(pairs), _key_farms(graph, key_share), threshold_km)


def _links_within(sites: Sequence[Site], threshold_km: float) -> list[Link]:
    """A farm that can't be dialled also gets its two nearest, however far they are."""
    if not 0 <= threshold_km < math.inf:
        raise InputError(f"threshold_km must be a distance of 0 or more, not {threshold_km}.")
    dialled = [site.name for site in sites if site.inbound]
    outbound = [site.name for site in sites if not site.inbound]
    inbound = np.array([site.inbound for site in sites])
    to_dialled = _distances_km(sites)[:, inbound]
    close_pairs = np.argwhere(np.triu(to_dialled[inbound] <= threshold_km, k=1))
    links = [(dialled[a], dialled[b]) for a, b in close_pairs.tolist()]
    for farm, distances in zip(outbound, to_dialled[~inbound], strict=True):
        count = max(2, int((distances <= threshold_km).sum()))
        links += [(farm, dialled[i]) for i in np.argsort(distances, kind="stable")[:count]]
    return links


def _links_without_distances(dialled: Sequence[str], outbound: Sequence[str]) -> list[Link]:
    """A ring with chords, whose farms take turns to be dialled by those that can't be."""
    links, in_turn = list(_ring_with_chords(dialled)), cycle(dialled)
    for farm in outbound:
        links += [(farm, next(in_turn)), (farm, next(in_turn))]
    return links


def _default_threshold(sites: Sequence[Site]) -> float:
    return _smallest_safe_threshold(_distances_km([site for site in sites if site.inbound]))


def distance_km(a: Site, b: Site) -> float:
    """The great-circle distance, to the metre."""
    return float(_distances_km([a, b])[0, 1])


def _distances_km(sites: Sequence[Site]) -> Floats:
    """(sites, sites) great-circle distances, by the haversine formula."""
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


def _smallest_safe_threshold(distances: Floats) -> float:
    """The smallest distance at which the graph is biconnected.

    Grows a sparse graph until it is biconnected, by the shortest link across some cut. Every
    biconnected graph has a link across that cut, so none has a shorter longest link.
    """
    farms = set(range(len(distances)))
    # Each farm needs two neighbours, and is itself among its three nearest.
    nearest = np.argsort(distances, axis=1, kind="stable")
    threshold = float(np.take_along_axis(distances, nearest[:, :3], axis=1).max())
    links = [
        (a, b)
        for a, others in enumerate(nearest[:, :8].tolist())
        for b in others
        if a != b and distances[a, b] <= threshold
    ]
    while True:
        graph, lost = graph_of(farms, links), set[int]()
        if len(components(graph)) == 1:
            if not (cuts := cut_nodes(graph)):
                return threshold
            lost = {min(cuts)}
        for part in components(graph, lost):
            inside, outside = sorted(part), sorted(farms - lost - part)
            across = distances[np.ix_(inside, outside)]
            a, b = divmod(int(across.argmin()), len(outside))
            links.append((inside[a], outside[b]))
            threshold = max(threshold, float(across[a, b]))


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


def _check_dialling(graph: Mapping[str, set[str]], outbound: Sequence[str]) -> None:
    for farm in outbound:
        if others := sorted(graph[farm].intersection(outbound)):
            raise InputError(
                f"{farm} and {others[0]} both have inbound = false, so neither can dial the other. "
                "Remove their link."
            )
        if len(graph[farm]) < 2:
            raise InputError(
                f"{farm} has inbound = false, so it needs links to two farms that can be dialled. "
                "Add them, or leave out `links`."
            )


def _key_farms(graph: Mapping[str, set[str]], share: float) -> tuple[str, ...]:
    """The top share by k-coreness, then degree, then name (section V.B)."""
    cores = coreness(graph)
    ranked = sorted(graph, key=lambda farm: (-cores[farm], -len(graph[farm]), farm))
    # With a single key farm, its loss would cut the DCC off.
    return tuple(ranked[: max(2, math.ceil(round(share * len(ranked), 9)))])
