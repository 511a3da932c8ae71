"""How rosters spread and come into force, on the in-memory network."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest

from tests.protocol.recording import when_sent
from tests.rosters import cluster_file
from windmesh.base.durations import DAY
from windmesh.base.errors import InputError, StoreError
from windmesh.base.troubles import Trouble
from windmesh.cluster.authority import Authority
from windmesh.cluster.fleet import peers
from windmesh.cluster.roster import next_roster
from windmesh.cluster.roster_file import RosterState
from windmesh.estimation.problem import FitSettings
from windmesh.protocol import waves
from windmesh.protocol.jobs import FitRequest, Result
from windmesh.protocol.rosters import RosterKeeper, RosterNews
from windmesh.readings.synthetic import START, synthetic_set
from windmesh.simulation.network import Network

MADE = synthetic_set(6, days=2)
READINGS = {
    name: replace(series, power=series.power * 100 / site.capacity_mw)
    for name, site, series in zip("abcdef", MADE.sites, MADE.readings.values(), strict=True)
}
REQUEST = FitRequest(settings=FitSettings(components=2, max_iterations=3))


def file(farms="abcde", **settings):
    return cluster_file(farms, **{"components": 2} | settings)


def started(text=None, manual="", days=2):
    network = Network(text or file(), {}, now=START + 3 * DAY)
    network.manual.update(manual)
    give(network, days)
    network.use_rosters().start().run(1)
    return network


def give(network, days):
    network.readings = {f: s.between(None, START + days * DAY) for f, s in READINGS.items()}


def serials(network):
    """The rosters in force at the members that run, after the news has had time to spread."""
    network.run(12)
    return {keeper.state.serial for keeper in network.keepers.values()}


def all_linked(network):
    return all(
        machine.context.links == network.machines.keys() & peers(network.cluster, name)
        for name, machine in network.machines.items()
    )


def test_a_farm_joins_and_another_leaves_and_no_history_is_lost():
    network = started(days=1)
    network.fit(REQUEST)
    joined = {"f": {"from": datetime.fromtimestamp(START + DAY, UTC)}}
    network.publish(file("bcdef", tables=joined), via="a")
    give(network, days=2)
    network.start().run(12)
    assert network.status("a").troubles[-1].code == "needs_acceptance"
    network.accept("a")
    network.run(60)
    model = network.fit(REQUEST)
    assert (model.farms, model.samples) == (tuple("bcdef"), 48)
    assert network.machines["a"].context.links == set()
    assert "does not list it" in str(network.status("a").troubles[-1])


def test_a_backdated_departure_that_is_withdrawn_has_summed_nothing_without_the_farm():
    network = started(file(required="a", settle_after="1min"), days=1)
    network.fit(REQUEST)
    network.crash("a")
    give(network, days=2)
    ended = {"a": {"until": datetime.fromtimestamp(START + DAY, UTC), "required": True}}
    network.publish(file(settle_after="1min", tables=ended), via="b")
    assert serials(network) == {0}
    assert network.keepers["dcc"].awaited() == ["a"]
    for owner in "bcde":
        network.accept(owner)
    assert serials(network) == {1}
    network.run(120)
    assert network.fit(REQUEST).samples == 24  # it was in service then, and is required


@pytest.mark.parametrize("accepters", ["e", "abcd"])
def test_a_lower_rating_needs_its_owner_or_all_others(accepters):
    network = started()
    network.publish(file(tables={"e": {"capacity_mw": 1}}), via="a")
    for owner in accepters:
        assert serials(network) == {0}
        network.accept(owner)
    assert serials(network) == {1}
    assert all_linked(network)


def test_news_does_not_wait_for_a_timer():
    network = started()
    network.publish(file(patience="20s"), via="dcc")
    network.run(0.1)
    assert {m.context.cluster.patience_seconds for m in network.machines.values()} == {20}


def test_members_that_were_down_or_cut_off_skip_to_the_newest():
    network = started()
    network.crash("a")
    network.partition({"b", "dcc"})
    network.publish(file("abcdef"), via="c")
    network.publish(file("abcdef", tables={"b": {"capacity_mw": 150}}), via="c")
    assert serials(network) == {0, 2}
    network.heal()
    assert serials(network.start()) == {2}
    assert all_linked(network)


@pytest.mark.parametrize("wave", [waves.Contribute, waves.Iterate])
def test_a_fit_goes_on_through_a_roster(wave):
    network = started()
    sent = when_sent(network, wave, lambda: network.publish(file(key_share=1.0), via="e"))
    fit_id = network.submit(REQUEST)
    network.run(60)
    assert sent
    assert serials(network) == {1}
    assert network.machines["dcc"].gossip.outcomes[fit_id].result is Result.DONE
    assert network.model("dcc").samples == 48


def test_older_and_foreign_rosters_change_nothing():
    network = started()
    first = network.publish(file(keep_models=1), via="a")
    second = network.publish(file(keep_models=2), via="a")
    keeper = network.keepers["a"]
    keeper.hear("b", RosterNews(9, (), first.signed))
    foreign = next_roster(Authority.create(), second, 0, text=file(keep_models=3))
    with pytest.raises(InputError, match="not signed"):
        keeper.hear("b", RosterNews(3, (), foreign.signed))
    assert serials(network) == {2}
    assert keeper.cluster.keep_models == 2


@pytest.mark.parametrize(
    ("old", "new", "owners"),
    [
        ({}, {"settle_after": "1min"}, "abcde"),
        ({"settle_after": "1min", "required": "a"}, {"settle_after": "1min"}, "a"),
    ],
)
def test_no_period_is_summed_without_a_farm_that_has_not_accepted(old, new, owners):
    network = started(file(**old), days=1)
    network.fit(REQUEST)
    network.publish(file(**new), via="b")
    network.run(1)
    for owner in owners[1:]:
        network.accept(owner)
    give(network, days=2)
    network.readings["a"] = READINGS["a"].between(None, START + DAY)
    network.run(120)
    assert serials(network) == {0}
    assert network.keepers["dcc"].awaited() == ["a"]
    assert network.fit(REQUEST).samples == 24
    network.accept("a")
    assert serials(network) == {1}
    network.run(120)
    assert network.fit(REQUEST).samples == 48


def test_nobody_else_accepts_for_an_owner_and_an_acceptance_is_for_one_roster():
    network = started()
    first = network.publish(file(outlook="1d"), via="a")
    network.publish(file(outlook="1d", settle_after="2d"), via="a")
    keeper = network.keepers["a"]
    keeper.hear("b", RosterNews(2, tuple("abcde"), None, network.roster.digest))
    keeper.accept(first.digest)
    assert (keeper.awaited(), keeper.cluster.outlook_seconds) == (["a"], None)


def test_an_acceptance_carries_over_unless_more_is_asked():
    network = started()
    network.crash("dcc")
    network.publish(file(outlook="1d"), via="a")
    network.run(1)
    for owner in "abcde":
        network.accept(owner)
    network.run(1)
    network.crash("e")
    network.publish(file(outlook="1d", keep_models=5), via="a")
    assert serials(network.start("dcc")) == {2}
    network.publish(file(), via="a")
    network.run(1)
    network.publish(file(outlook="1d"), via="a")
    assert serials(network) == {3}
    assert network.keepers["dcc"].awaited() == list("abcde")


def test_a_farm_whose_service_has_ended_holds_up_nobody():
    network = started()
    network.crash("e")
    ended = {"e": {"until": datetime.fromtimestamp(START + DAY, UTC)}}
    network.publish(file(outlook="1d", tables=ended), via="a")
    network.run(1)
    for owner in "abcd":
        network.accept(owner)
    assert serials(network) == {1}
    assert serials(network.start()) == {0, 1}


def test_a_manual_owner_accepts_every_change_but_a_revocation_does_not_wait():
    network = started(manual="a")
    network.publish(file(keep_models=5), via="a")
    network.revoke("b", via="a")
    assert serials(network) == {0, 2}
    assert network.keepers["a"].cluster.keep_models == 30
    assert network.machines["b"].context.links == set()
    network.renew("b")
    network.accept("a")
    assert serials(network) == {2}
    assert all_linked(network)
    network.publish(file(keep_models=6), via="c")
    assert serials(network) == {2, 3}


def test_a_roster_is_applied_on_a_full_disk_and_stored_when_there_is_room():
    network, saved, room = started(), [], []

    def save(state):
        if not room:
            raise StoreError("the disk is full")
        saved.append(state)

    pem = network.authority.certificate_pem
    keeper = RosterKeeper("a", network.cluster, RosterState(), pem, save, lambda: network.now)
    keeper.hear("b", RosterNews(1, (), network.publish(file("abcdef"), via="b").signed))
    assert (keeper.cluster.farms, keeper.troubles()) == (
        tuple("abcdef"),
        [Trouble("store", "the disk is full")],
    )
    room.append(True)
    keeper.calls(0, ())
    assert (saved, keeper.troubles()) == ([keeper.state], [])


def test_a_roster_of_a_later_version_is_passed_on_and_its_revocations_hold():
    network = started()
    text = f"novelty = 1\n{file()}"
    roster = next_roster(network.authority, None, 0, text=text, revoked={"e": 1})
    network.keepers["a"].hear("operator", RosterNews(1, (), roster.signed))
    assert serials(network) == {0}
    assert "Upgrade windmesh" in str(network.status("dcc").troubles[0])
    assert "e" not in network.machines["coordinator"].context.links
