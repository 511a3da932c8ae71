"""Every message of a fit is recorded, and the privacy rules are checked on what was sent."""

import itertools
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from scipy import stats

from tests.protocol.recording import arrays, holds, parts, record
from windmesh.base.errors import InputError, PeerError, StoreError, WindmeshError
from windmesh.cluster.fleet import COORDINATOR, DCC, Cluster
from windmesh.data.periods import Periods
from windmesh.data.series import Series
from windmesh.estimation.em import Statistics
from windmesh.protocol import masks, waves
from windmesh.protocol.context import Context
from windmesh.protocol.contribution import Contribution
from windmesh.protocol.jobs import FitRequest
from windmesh.protocol.messages import Attempt, TreeMessage, Up
from windmesh.protocol.simulation import Network
from windmesh.readings.synthetic import synthetic_set

HOURS = 60 * 24
UNLUCKY = 1e-9  # the secrets are really random, so a sound run may fail this rarely


@pytest.fixture(scope="module")
def ten_farms():
    return synthetic_set(10, days=HOURS // 24)


def two_fits(farm_set):
    network = Network(Cluster.of(farm_set.sites), farm_set.readings)
    log = record(network)
    network.start().fit()
    network.fit()
    return network.cluster, log


def contributions(log):
    """Each farm's own masked series, as all its neighbours together could work it out."""
    sums = [(s, r, m) for s, r, m in log if isinstance(m, Up) and holds(m, waves.MaskedSum)]
    for farm, _, up in sums:
        below = [m.reply.watts for _, r, m in sums if r == farm and m.attempt == up.attempt]
        yield farm, up.reply.watts - sum(below)


def audit(farm_set, cluster, log):
    for sender, receiver, message in log:
        if isinstance(message, TreeMessage) or holds(message, Statistics | waves.MaskedSum):
            assert receiver in cluster.topology.neighbours(sender), "consensus left the graph"
        if receiver in (DCC, COORDINATOR):
            assert not holds(message, Series | waves.MaskedSum | Periods)
            assert all(array.size <= 6 * 20 for array in arrays(message)), "a series got out"

    own = list(contributions(log))
    assert len(own) == 2 * (len(cluster.farms) - 1)  # the root's never travels
    for farm, watts in own:
        counts = np.bincount(watts.ravel().view(np.uint8), minlength=256)
        assert stats.chisquare(counts).pvalue > UNLUCKY, "masked values are not uniform"
        readings = farm_set.readings[farm].power.ravel()
        assert stats.spearmanr(watts.ravel(), readings).pvalue > UNLUCKY, "readings show through"

    used = np.concatenate([w - masks.to_watts(farm_set.readings[f].power) for f, w in own])
    assert len(np.unique(used)) == used.size, "a mask was used twice"
    keys = {p for _, _, message in log for p in parts(message) if isinstance(p, waves.SignedKey)}
    assert len({key.public_key for key in keys}) == 2 * len(cluster.farms)


def test_a_fit_shows_no_readings(ten_farms):
    audit(ten_farms, *two_fits(ten_farms))


def test_the_audit_fails_when_masking_is_switched_off(ten_farms, monkeypatch):
    monkeypatch.setattr(masks, "mask", lambda watts, *_: watts)
    with pytest.raises(AssertionError, match="not uniform"):
        audit(ten_farms, *two_fits(ten_farms))


def test_the_audit_fails_when_masks_are_reused(ten_farms, monkeypatch):
    fresh, first = masks.mask, {}
    monkeypatch.setattr(masks, "mask", lambda w, f, *rest: first.setdefault(f, fresh(w, f, *rest)))
    with pytest.raises(AssertionError, match="used twice"):
        audit(ten_farms, *two_fits(ten_farms))


class Asker:
    """Asks farms for contributions directly, as a root that ignores the rules could."""

    def __init__(self, network):
        self.network, self.rounds = network, itertools.count(1)

    def keys(self, farms):
        network, attempt = self.network, Attempt("fit", next(self.rounds), 0)
        self.farms = {
            farm: Contribution(
                Context(farm, network.cluster, network.now, Random(0)),
                network.privacy[farm],
                attempt,
                farms,
                network.readings[farm],
            )
            for farm in farms
        }
        return tuple(farm.offer_key().keys[0] for farm in self.farms.values())

    def ask(self, keys, first_hour=0, hours=24):
        start = self.network.readings["farm-01"].times[first_hour]
        periods = Periods.between(start, start + 3600 * hours)
        return self.farms["farm-01"].masked(waves.Contribute(periods, keys))


def test_a_farm_never_gives_one_period_to_two_sets(network):
    asker, farms = Asker(network), network.cluster.farms
    asker.ask(asker.keys(farms))
    asker.ask(asker.keys(farms))
    with pytest.raises(WindmeshError, match=r"refused 1 hour .* another set"):
        asker.ask(asker.keys(farms[:-1]), first_hour=23)
    asker.ask(asker.keys(farms[:-1]), first_hour=24)


def test_a_farm_records_nothing_until_it_has_a_good_key_from_everyone(network):
    asker, farms = Asker(network), network.cluster.farms
    stale = asker.keys(farms)
    spoilers = [
        lambda keys: keys[:-1],
        lambda keys: (*keys[:-1], keys[0]),
        lambda keys: (*keys[:-1], stale[-1]),
        lambda keys: (*keys[:-1], replace(keys[-1], public_key=keys[1].public_key)),
    ]
    for spoil in spoilers:
        with pytest.raises(PeerError, match="masking key"):
            asker.ask(spoil(asker.keys(farms)))
    assert network.privacy["farm-01"].record.releases() == ()


def test_a_secret_masks_once(network):
    asker = Asker(network)
    keys = asker.keys(network.cluster.farms)
    asker.ask(keys)
    with pytest.raises(PeerError, match="fresh masking key"):
        asker.ask(keys)


def test_a_sum_needs_three_farms_from_the_cluster_file(network):
    with pytest.raises(InputError, match="at least 3 farms"):
        network.fit(FitRequest(without=network.cluster.farms[2:]))
    with pytest.raises(InputError, match="stranger, which is not a farm"):
        network.fit(FitRequest(without=("stranger",)))


@pytest.mark.parametrize("method", ["releases", "save"])
def test_a_farm_that_cannot_use_its_privacy_record_contributes_nothing(network, method):
    def broken(*_):
        raise StoreError("the disk has failed")

    setattr(network.privacy["farm-03"].record, method, broken)
    log = record(network)
    with pytest.raises(WindmeshError, match="farm-03 can't contribute: the disk has failed"):
        network.fit()
    assert not any(holds(m, waves.MaskedSum) for sender, _, m in log if sender == "farm-03")
    assert not any(holds(message, Series) for _, _, message in log)
