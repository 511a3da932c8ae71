"""The data that the studies use, and every fit that they need."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.durations import DAY
from windmesh.base.errors import InputError
from windmesh.cluster.fleet import Cluster
from windmesh.cluster.topology import Link, Topology, build_topology, distance_km
from windmesh.data.series import Series
from windmesh.estimation.problem import FitSettings
from windmesh.protocol.jobs import Method
from windmesh.readings.sets import FarmSet
from windmesh.settings.cluster import KEY_SHARE
from windmesh.studies.trial import Trial

METHODS = (Method.PAPER, Method.EXACT)
TRAINING_DAYS, TEST_DAYS, LEAST_TEST_DAYS = 30, 100, 10
CUTS = 8
COMPONENTS = (5, 10, 20, 30)
KEY_SHARES = (KEY_SHARE, 0.1, 0.5, 1.0)  # of two that choose the same farms, the first is kept
THRESHOLD_FACTORS = (1.0, 1.25, 1.5, 2.0)
RING_REACHES = (1, 2, 3)


@dataclass(frozen=True, eq=False)
class Plan:
    """The data of the studies: a cluster, and its periods for training and for testing.

    readings: each farm's, for the shared training periods. training, test: their totals.
    """

    cluster: Cluster
    readings: dict[str, Series]
    training: Series
    test: Series
    training_days: int

    @classmethod
    def of(cls, farm_set: FarmSet, training_days: int = TRAINING_DAYS) -> "Plan":
        """Train on the first days that all farms share, and test on those that follow."""
        total = farm_set.total()
        cluster = Cluster.of(
            farm_set.sites, step_seconds=total.step_seconds, synthetic=farm_set.synthetic
        )
        split = int(total.times[0]) + training_days * DAY
        training, test = total.between(None, split), total.between(split, split + TEST_DAYS * DAY)
        if (days := len(test) * total.step_seconds / DAY) < LEAST_TEST_DAYS:
            raise InputError(
                f"the studies train on the first {training_days} days that all farms share and "
                f"test on the next {TEST_DAYS}, of which at least {LEAST_TEST_DAYS} must have "
                f"readings. This set has {days:.1f}. Give a longer set."
            )
        readings = {
            name: replace(training, power=farm.power[np.searchsorted(farm.times, training.times)])
            for name, farm in farm_set.readings.items()
        }
        return cls(cluster, readings, training, test, training_days)

    @property
    def capacity_mw(self) -> float:
        return self.cluster.capacity_of(self.cluster.farms)

    @property
    def lengths(self) -> range:
        """The numbers of training days in case 4."""
        return range(1, self.training_days + 1)

    def training_rows(self, days: int | None = None) -> Floats:
        """(n, 2) the true totals of the first days, per unit."""
        end = None if days is None else int(self.training.times[0]) + days * DAY
        return self.training.between(None, end).power / self.capacity_mw

    @property
    def test_rows(self) -> Floats:
        return self.test.power / self.capacity_mw

    @property
    def has_coordinates(self) -> bool:
        return self.cluster.topology.threshold_km is not None

    def base(self, method: Method) -> Trial:
        """The paper's settings, from which every other trial differs in one."""
        graph = replace(self.cluster.topology, threshold_km=None)
        return Trial(method, self.training_days, FitSettings.components, graph)

    @cached_property
    def cuts(self) -> dict[Link, float | None]:
        """The longest links and their lengths. Without coordinates, any from across the graph."""
        links, sites = self.cluster.topology.links, {s.name: s for s in self.cluster.sites}
        if not self.has_coordinates:
            return dict.fromkeys(links[len(links) * i // CUTS] for i in range(CUTS))
        lengths = {link: distance_km(sites[link[0]], sites[link[1]]) for link in links}
        return {link: lengths[link] for link in sorted(links, key=lambda x: -lengths[x])[:CUTS]}

    def sweeps(self, method: Method) -> dict[str, dict[float, Trial]]:
        """For each setting, a trial at each of its values, in rising order."""
        base = self.base(method)
        sweeps: dict[str, dict[float, Trial]] = {
            "components": {count: replace(base, components=count) for count in COMPONENTS}
        }
        for name, graphs in (("key_share", self._by_key_share), ("threshold", self._by_threshold)):
            distinct: dict[Topology, float] = {}
            for value, graph in graphs():
                distinct.setdefault(replace(graph, threshold_km=None), value)
            ordered = sorted(distinct, key=distinct.__getitem__)
            sweeps[name] = {distinct[graph]: replace(base, topology=graph) for graph in ordered}
        return sweeps

    def trials(self) -> list[Trial]:
        """Each once, the slowest first, so that no core is left with a long one at the end."""
        needed: list[Trial] = []
        for method in METHODS:
            base = self.base(method)
            needed += [base, replace(base, dcc_down=True)]
            needed += [trial for sweep in self.sweeps(method).values() for trial in sweep.values()]
            needed += [replace(base, cut=link) for link in self.cuts]
            needed += [replace(base, days=days) for days in reversed(self.lengths)]
        return list(dict.fromkeys(needed))

    def _by_key_share(self) -> Iterator[tuple[float, Topology]]:
        for share in KEY_SHARES:
            yield share, build_topology(self.cluster.sites, key_share=share)

    def _by_threshold(self) -> Iterator[tuple[float, Topology]]:
        sites, farms = self.cluster.sites, self.cluster.farms
        if (least := self.cluster.topology.threshold_km) is not None:
            for factor in THRESHOLD_FACTORS:
                yield least * factor, build_topology(sites, threshold_km=least * factor)
            return
        # With no distances, the farms stand on a ring in order of name.
        for reach in RING_REACHES:
            steps = range(1, min(reach, len(farms) - 1) + 1)
            links = [(farm, farms[i - step]) for i, farm in enumerate(farms) for step in steps]
            yield reach, build_topology(sites, links=links)
