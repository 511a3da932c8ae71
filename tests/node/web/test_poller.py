import asyncio
from collections import Counter
from dataclasses import replace

import pytest

from windmesh.cluster.fleet import Cluster, peers
from windmesh.data.site import Site
from windmesh.protocol.jobs import Method
from windmesh.status.member import FitStatus, MemberStatus
from windmesh_node.web import poller
from windmesh_proto.routes import UnreachableError


class Members:
    """A cluster as the DCC finds it, on a clock that the test moves."""

    def __init__(self, farms=4):
        self.cluster = Cluster.of(Site(f"farm-{i}", 10) for i in range(farms))
        self.now = 0.0
        self.calls = Counter()
        self.dead, self.firewalled, self.frozen = set(), set(), set()
        self.fit = None
        self.poller = poller.StatusPoller(
            self.cluster, lambda: self.status("dcc"), self.ask, lambda: self.now
        )

    def status(self, name):
        links = tuple(peer for peer in peers(self.cluster, name) if peer not in self.dead)
        return MemberStatus(name, links, self.fit, None, "", self.cluster.fingerprint, 1, "1.0")

    async def ask(self, name):
        self.calls[name] += 1
        if name in self.frozen:
            await asyncio.Event().wait()
        if name in self.dead | self.firewalled:
            raise UnreachableError(f"{name}: nothing listens there")
        return self.status(name)

    async def view(self):
        return {member["name"]: member for member in (await self.poller.view())["members"]}


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(poller, "WAIT_SECONDS", 0.05)
    with asyncio.Runner() as runner:
        yield runner.run


def test_viewers_share_a_round_and_nobody_is_asked_without_one(run):
    members = Members()

    async def crowd():
        return await asyncio.gather(*(members.view() for _ in range(20)))

    assert all(member["answered"] for view in run(crowd()) for member in view.values())
    members.now += 1000
    run(asyncio.sleep(0.01))
    assert members.calls == dict.fromkeys([*members.cluster.farms, "coordinator"], 1)


def test_a_large_cluster_is_asked_less_often(run):
    members = Members(100)
    for members.now in range(60):
        run(members.view())
    assert 0.8 < members.calls.total() / (60 * poller.CALLS_PER_SECOND) <= 1.05


def test_a_dead_farm_is_down_in_the_next_round(run):
    members = Members()
    assert run(members.view())["farm-1"]["up"]
    members.dead.add("farm-1")
    members.now += poller.ROUND_SECONDS
    farm = run(members.view())["farm-1"]
    assert (farm["up"], farm["links"]) == (False, [])
    assert farm["problems"] == ["farm-1: nothing listens there"]


def test_a_member_that_only_its_peers_reach_is_up_and_may_lead(run):
    members = Members()
    members.firewalled.add("coordinator")
    coordinator = run(members.view())["coordinator"]
    assert (coordinator["up"], coordinator["answered"]) == (True, False)
    assert coordinator["links"] == ["dcc", *members.cluster.farms]
    assert coordinator["certificate_expires_at"] is None
    assert run(members.poller.view())["leader"] == "coordinator"


def test_a_frozen_member_holds_up_no_answer_and_is_not_asked_twice(run):
    members = Members()
    members.frozen.add("farm-2")
    for _ in range(3):
        view = run(members.view())
        assert [name for name in view if not view[name]["answered"]] == ["farm-2"]
        members.now += poller.ROUND_SECONDS
    assert (members.calls["farm-1"], members.calls["farm-2"]) == (3, 1)
    run(members.poller.close())


def test_answers_from_before_a_pause_are_forgotten(run):
    members = Members()
    assert run(members.view())["farm-2"]["up"]
    members.frozen.add("farm-2")
    members.dead.add("farm-2")
    members.now += 3600
    assert not run(members.view())["farm-2"]["up"]


def test_a_fits_progress_is_live_between_rounds(run):
    members = Members()
    members.fit = FitStatus(
        "f", Method.EXACT, "operator", False, 1, "coordinator", "survey", 0, None
    )
    run(members.view())
    for stage, iteration in (("sum", 0), ("em", 7)):
        members.fit = replace(members.fit, stage=stage, iteration=iteration)
        fit = run(members.poller.view())["fit"]
        assert (fit["stage"], fit["iteration"]) == (stage, iteration)
    assert members.calls["farm-1"] == 1
