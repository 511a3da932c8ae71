"""Sixty days of a cluster's life on the in-memory network, with the farms' own health checks."""

import gc
import sys
import types
from dataclasses import replace

import numpy as np
import pytest

from windmesh.base.durations import DAY, HOUR
from windmesh.cluster.file import cluster_text
from windmesh.cluster.fleet import COORDINATOR, DCC, Cluster
from windmesh.data.periods import Periods
from windmesh.data.series import Series
from windmesh.privacy.offer import Permissions
from windmesh.privacy.record import MemoryRecord
from windmesh.protocol import gossip
from windmesh.protocol.events import FilesRead
from windmesh.protocol.summing.news import News
from windmesh.readings.combine.farm import Readings
from windmesh.readings.health.summary import DataHealth
from windmesh.readings.health.watch import Watch
from windmesh.readings.report import Report
from windmesh.readings.synthetic import START, synthetic_set
from windmesh.simulation.network import Network
from windmesh.status.overview import overview
from windmesh_node.store.state import open_state

HISTORY, DAYS, LOOK = 5, 60, 8 * HOUR
FARMS = synthetic_set(7, HISTORY + DAYS + 3, seed=3)
NO_REPORT = Report((), 0, 0, 0, {}, {}, (), ())
ON_DISK = "farm-01"


def day(number):
    return START + int((HISTORY + number) * DAY)


def rows(first, end):
    return slice(24 * (HISTORY + first), 24 * (HISTORY + end))


def cluster(*joined):
    """The file for five farms, and one more from each of these days."""
    late = [replace(site, start=day(n)) for site, n in zip(FARMS.sites[5:], joined, strict=False)]
    sites = [*FARMS.sites[:5], *late]
    names = [DCC, COORDINATOR, *(site.name for site in sites)]
    described = Cluster.of(
        sites,
        addresses={name: f"{name}.test:7000" for name in names},
        components=3,
        refit_seconds=LOOK,
        window_seconds=14 * DAY,
        keep_models=5,
        settle_seconds=2 * DAY,
        outlook_seconds=DAY,
    )
    return cluster_text(described)


class LiveNetwork(Network):
    """Each farm's file has its last three weeks of actuals, and tomorrow's forecasts."""

    def __init__(self):
        super().__init__(cluster(), {}, now=day(0), look_seconds=LOOK)
        self.power = {farm: series.power.copy() for farm, series in FARMS.readings.items()}
        self.watches = {site.name: Watch(site.capacity_mw) for site in FARMS.sites}
        self.stalled_at = {}

    def files_of(self, farm):
        written = self.stalled_at.get(farm, self.now) // HOUR * HOUR
        whole = Series(FARMS.readings[farm].times, self.power[farm])
        past, coming = (
            whole.between(written - 21 * DAY, written),
            whole.between(written, written + DAY),
        )
        unpaired = Series(coming.times, coming.power * [np.nan, 1])
        readings = Readings(past, (), NO_REPORT, unpaired)
        found = self.watches[farm].assess(readings, Periods(), self.now)
        return FilesRead(found.series, unpaired=found.unpaired, health=DataHealth.of(found))

    def enlarge(self, text):
        self.publish(text, via=DCC)
        self.run(10)
        self.start().run(10)

    def problems(self, farm):
        survey = dict.fromkeys(self.cluster.members, "down")
        survey |= {name: self.status(name) for name in self.machines}
        members = overview(self.cluster, survey)["members"]
        return " ".join(next(m["problems"] for m in members if m["name"] == farm))


def footprint(root):
    """The objects that can be reached from `root`, and their bytes."""
    seen, stack, size = set(), [root], 0
    # A record in memory stands for a disk, and keeps each sending for the owner's receipt.
    shared = (type, types.ModuleType, types.BuiltinFunctionType, MemoryRecord)
    while stack:
        if id(item := stack.pop()) in seen or isinstance(item, shared):
            continue
        seen.add(id(item))
        size += sys.getsizeof(item)
        if isinstance(item, np.ndarray):
            stack.append(item.base)
        elif isinstance(item, types.FunctionType):
            stack.append(item.__closure__)
        else:
            stack += gc.get_referents(item)
    return np.array([len(seen), size])


def play(network, today):
    """What befalls the cluster at the start of a day, and what `status` must then say."""
    match today:
        case 3:
            network.crash("farm-02")
        case 7 | 24 | 36:
            network.start()
        case 9:
            network.enlarge(cluster(10))
        case 12:
            network.stalled_at["farm-03"] = network.now
        case 19:
            assert "days behind" in network.problems("farm-03")
            network.stalled_at.clear()
        case 21:
            network.crash(COORDINATOR)
        case 26:
            network.power["farm-04"][rows(22, 24), 0] *= 0.9
        case 28:
            assert "differ from what it released" in network.problems("farm-04")
            network.privacy["farm-04"] = replace(
                network.privacy["farm-04"], permissions=Permissions(corrections=True)
            )
            network.crash("farm-04")
            network.start()
        case 30:
            assert not network.problems("farm-04")
            network.power["farm-05"][rows(30, 33), 0] = 0
        case 34:
            assert "held back" not in network.problems("farm-05")  # zeros would be a reading
            network.crash(DCC)
        case 37:
            for name in list(network.machines):
                network.crash(name)
            network.start()
        case 39:
            network.enlarge(cluster(10, 40))
        case 42:
            network.partition(["farm-02", "farm-06"])
        case 45:
            network.heal()


@pytest.mark.slow
def test_sixty_days_always_have_a_model_and_only_the_ledger_grows(tmp_path, monkeypatch):
    # Or idle heartbeats and hourly looks would be all that the test does.
    monkeypatch.setattr(gossip, "HEARTBEAT_SECONDS", LOOK)
    monkeypatch.setattr(gossip, "REMEMBERED_OUTCOMES", 10)  # so that the bound is reached
    monkeypatch.setattr(News, "seconds_to_next", lambda _: LOOK)
    network, sizes, stalest = LiveNetwork(), {}, 0
    with open_state(tmp_path, is_farm=True) as (store, record):
        network.stores[ON_DISK] = store
        network.privacy[ON_DISK] = replace(network.privacy[ON_DISK], record=record)
        network.start().run(60)
        for today in range(DAYS):
            play(network, today)
            for _ in range(DAY // LOOK):
                network.run(LOOK)
                assert all(machine.gossip.record for machine in network.machines.values())
                stalest = max(stalest, network.now - network.model(ON_DISK).provenance.end)
            sizes[today] = {name: footprint(m) for name, m in network.machines.items()}
            sizes[today]["disk"] = sum(path.stat().st_size for path in tmp_path.iterdir())
        errors = store.load_ledger(HOUR).book.error
        assert len(store.load_models()) == 5

    assert stalest < 3.5 * DAY
    assert len({network.model(name).provenance.fit_id for name in network.machines}) == 1
    assert network.model(DCC).farms == network.cluster.farms
    assert len(errors) > 0.97 * 24 * (HISTORY + DAYS)
    # Its zeros begin in light wind, and pass for a calm until the forecast rises.
    assert not errors.between(day(31.5), day(33)).includes("farm-05").any()

    # From soon after the last join, with nothing restarted that could hide a leak.
    before, after, periods = sizes[41], sizes[DAYS - 1], 24 * (DAYS - 1 - 41)
    assert after.pop("disk") - before["disk"] < 300 * periods  # the ledger and the receipt
    for name, (objects, size) in ((name, after[name] - before[name]) for name in after):
        assert objects < 30
        # A farm has each period in its ledger, its privacy record and their stores.
        assert size < (400 * periods if name in network.cluster.farms else 4096)
