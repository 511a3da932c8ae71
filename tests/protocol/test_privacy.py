"""Every message of a fit is recorded, and the privacy rules are checked on what was sent."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.protocol.recording import arrays, holds, parts, record
from windmesh.base.errors import InputError, PeerError, StoreError, WindmeshError
from windmesh.cluster.fleet import COORDINATOR, DCC, Cluster
from windmesh.data.periods import Periods
from windmesh.data.series import Series
from windmesh.estimation.em import Statistics
from windmesh.ledger.entries import Book, Entries, to_watts
from windmesh.ledger.ledger import Ledger
from windmesh.model.dynamics import Dynamics
from windmesh.planning.totals import Totals
from windmesh.privacy import masks
from windmesh.privacy.contribution import Batch, Contribution
from windmesh.privacy.forecasts import Forecasts
from windmesh.privacy.offer import Availability, Offer
from windmesh.privacy.timing import Timing
from windmesh.protocol import waves
from windmesh.protocol.jobs import FitRequest
from windmesh.protocol.messages import TreeMessage, Up
from windmesh.protocol.ports import MemoryStore
from windmesh.readings.synthetic import synthetic_set
from windmesh.simulation.network import Network

HOURS = 60 * 24
UNLUCKY = 1e-9  # the secrets are really random, so a sound run may fail this rarely


@pytest.fixture(scope="module")
def ten_farms():
    return synthetic_set(10, days=HOURS // 24)


def two_fits(farm_set):
    """Every ledger is lost in between, so the second repeats the first one's sum."""
    network = Network(Cluster.of(farm_set.sites), farm_set.readings)
    log = record(network)
    for _ in range(2):
        network.start().fit()
        for farm in network.cluster.farms:
            network.crash(farm)
            network.stores[farm] = MemoryStore()
    return network.cluster, log


def contributions(farm_set, log):
    """Each farm's own masked values, as its neighbours together could work out, and the true."""
    batches = {
        (m.attempt, m.step): m.request.batch.tables for _, _, m in log if holds(m, waves.Contribute)
    }
    sums = [(s, r, m) for s, r, m in log if isinstance(m, Up) and holds(m, waves.MaskedSum)]
    own = {}
    for farm, _, up in sums:
        wave, series = (up.attempt, up.step), farm_set.readings[farm]
        below = [m.reply.watts for _, r, m in sums if r == farm and (m.attempt, m.step) == wave]
        rows = np.searchsorted(series.times, batches[wave][0].entries.times)
        actual, forecast = to_watts(series.power[rows]).T
        pair = up.reply.watts - sum(below), np.r_[forecast, actual - forecast]
        own.setdefault((farm, up.attempt), []).append(pair)
    return [np.concatenate(pairs, axis=1) for pairs in own.values()]


def audit(farm_set, cluster, log):
    for sender, receiver, message in log:
        if isinstance(message, TreeMessage) or holds(message, Statistics | waves.MaskedSum):
            assert receiver in cluster.topology.neighbours(sender), "consensus left the graph"
        if receiver in (DCC, COORDINATOR):
            assert not holds(message, Series | Entries | Totals | waves.MaskedSum | Periods)
            most = HOURS // 2 if holds(message, Dynamics) else 6 * 20
            assert all(array.size <= most for array in arrays(message)), "a series got out"
        for offer in (part for part in parts(message) if isinstance(part, Availability)):
            assert not offer.unfinished.watts.any(), "a survey held values"

    own = contributions(farm_set, log)
    assert len(own) == 2 * (len(cluster.farms) - 1)  # the root's never travels
    for watts, readings in own:
        counts = np.bincount(watts.view(np.uint8), minlength=256)
        assert stats.chisquare(counts).pvalue > UNLUCKY, "masked values are not uniform"
        assert stats.spearmanr(watts, readings).pvalue > UNLUCKY, "readings show through"

    used = np.concatenate([watts - readings for watts, readings in own])
    assert len(np.unique(used)) == used.size, "a mask was used twice"
    keys = {p for _, _, message in log for p in parts(message) if isinstance(p, masks.SignedKey)}
    assert len({key.public_key for key in keys}) == 2 * len(cluster.farms)


def test_a_fit_shows_no_readings(ten_farms):
    audit(ten_farms, *two_fits(ten_farms))


def test_the_audit_fails_when_masking_is_switched_off(ten_farms, monkeypatch):
    monkeypatch.setattr(masks.Masks, "apply", lambda self, watts, *_: watts)
    with pytest.raises(AssertionError, match="not uniform"):
        audit(ten_farms, *two_fits(ten_farms))


def test_the_audit_fails_when_masks_are_reused(ten_farms, monkeypatch):
    fresh, first = masks.Masks.apply, {}

    def reused(self, watts, *rest):
        return first.setdefault((self._farm, watts.tobytes()), fresh(self, watts, *rest))

    monkeypatch.setattr(masks.Masks, "apply", reused)
    with pytest.raises(AssertionError, match="used twice"):
        audit(ten_farms, *two_fits(ten_farms))


class Asker:
    """Asks farms for contributions directly, as a root that ignores the rules could."""

    def __init__(self, network):
        self.network, self.rounds = network, itertools.count(1)

    def keys(self, farms, without=()):
        network, privacy = self.network, self.network.privacy["farm-01"]
        timing, released = Timing(network.cluster, network.now, without), privacy.record.read(3600)
        files = network.readings["farm-01"], Forecasts()
        offer = Offer("farm-01", timing, *files, released, Ledger(3600), privacy.permissions)
        self.farms, self.contribution = farms, Contribution(privacy, offer)
        self.masks, *others = (
            masks.Masks(f, network.privacy[f].signer, network.now) for f in farms
        )
        return tuple(each.key for each in (self.masks, *others))

    def ask(self, keys, first_hour=0, hours=24, farms=None, absent=(), unfinished=None):
        times = self.network.readings["farm-01"].times[0] + 3600 * (first_hour + np.arange(hours))
        fleet = tuple(sorted({*(farms or self.farms), *absent}))
        is_absent = np.isin(fleet, absent)
        revision, missing_mw = next(self.rounds), float(bool(absent))
        asked = Entries.of(3600, times, fleet, ~is_absent, 0, 1, revision, missing_mw, 0, is_absent)
        if keys:
            self.masks.accept(keys, self.network.now)
        batch = Batch(Book(asked, asked).tables(), unfinished=asked if unfinished else None)
        return self.contribution.masked(batch, self.masks, b"")


def test_a_farm_gives_a_period_to_any_set_of_its_fleet_and_to_no_other_fleet(network):
    asker, farms = Asker(network), network.cluster.farms
    for day in range(3):
        asker.ask(asker.keys(farms), first_hour=24 * day)
    asker.ask(asker.keys(farms[:-1], without=farms[-1:]), hours=96, absent=farms[-1:])
    with pytest.raises(PeerError, match=r"refused 96 hours .* rule 4"):
        asker.ask(asker.keys(farms[:-1]), hours=120, unfinished=True)


def test_a_farm_refuses_what_its_own_files_and_clock_do_not_permit(network):
    asker, farms = Asker(network), network.cluster.farms
    with pytest.raises(PeerError, match="has a value or a stand-in"):
        asker.ask(asker.keys(farms, without=farms[-1:]), farms=farms[:-1])
    with pytest.raises(PeerError, match="missing only after"):
        asker.ask(asker.keys(farms), absent=farms[-1:])
    with pytest.raises(PeerError, match="over half of the farms"):
        asker.ask(asker.keys(farms[:3], without=farms[3:]), absent=farms[3:])
    with pytest.raises(PeerError, match="present exactly if it has"):
        asker.ask(asker.keys(farms, without=farms[:1]), absent=farms[:1])
    with pytest.raises(PeerError, match="sent no masking key"):
        asker.ask(asker.keys(farms[:-1]), farms=farms)
    with pytest.raises(PeerError, match=r"1 hour .* rule 4"):
        asker.ask(asker.keys(farms), first_hour=-1)
    network.now = network.readings["farm-01"].times[23]
    with pytest.raises(PeerError, match=r"1 hour .* rule 4"):
        asker.ask(asker.keys(farms))
    assert not network.privacy["farm-01"].record.read(3600).values


def test_a_farm_records_nothing_until_it_has_a_good_key_from_everyone(network):
    asker, farms = Asker(network), network.cluster.farms
    stale = masks.Masks(farms[-1], network.privacy[farms[-1]].signer, network.now - 2 * 86_400)
    spoilers = [
        lambda keys: keys[:-1],
        lambda keys: (*keys[:-1], keys[0]),
        lambda keys: (*keys[:-1], stale.key),
        lambda keys: (*keys[:-1], replace(keys[-1], public_key=keys[1].public_key)),
    ]
    for spoil in spoilers:
        with pytest.raises(PeerError, match="masking key"):
            asker.ask(spoil(asker.keys(farms)))
    assert not network.privacy["farm-01"].record.read(3600).values


def test_one_attempt_takes_a_period_once(network):
    asker = Asker(network)
    keys = asker.keys(network.cluster.farms)
    asker.ask(keys)
    asker.ask((), first_hour=24)
    with pytest.raises(PeerError, match="twice in one sum"):
        asker.ask(keys, farms=network.cluster.farms[:-1])


def test_a_sum_needs_most_farms_of_the_cluster_file(network):
    with pytest.raises(InputError, match="over half of the 6 farms"):
        network.fit(FitRequest(without=network.cluster.farms[2:]))
    with pytest.raises(InputError, match="stranger, which is not a farm"):
        network.fit(FitRequest(without=("stranger",)))


@pytest.mark.parametrize("method", ["read", "save_values"])
def test_a_farm_that_cannot_use_its_privacy_record_contributes_nothing(network, method):
    def broken(*_):
        raise StoreError("the disk has failed")

    setattr(network.privacy["farm-03"].record, method, broken)
    log = record(network)
    with pytest.raises(WindmeshError, match="farm-03 can't contribute: the disk has failed"):
        network.fit()
    assert not any(holds(m, waves.MaskedSum) for sender, _, m in log if sender == "farm-03")
    assert not any(holds(message, waves.Install) for _, _, message in log)
