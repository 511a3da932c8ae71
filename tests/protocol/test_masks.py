from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from windmesh.base.durations import DAY
from windmesh.base.errors import PeerError
from windmesh.ledger.entries import to_megawatts, to_watts
from windmesh.privacy import masks
from windmesh.simulation.network import EPOCH, _Seal


def agreed(farms):
    each = {farm: masks.Masks(farm, _Seal(farm), EPOCH) for farm in farms}
    for own in each.values():
        own.accept([other.key for other in each.values()], EPOCH)
    return each


@pytest.mark.parametrize("count", [3, 10, 105])
def test_masks_cancel_in_the_total_and_only_there(count):
    farms = [f"farm-{number}" for number in range(count)]
    power = np.random.default_rng(0).uniform(-2, 500, (count, 6, 2)).round(6)
    each = agreed(farms)
    sets = np.random.default_rng(1).random((12, count)) < 0.97
    sets[:2], sets[:, :2] = True, True
    power = power.reshape(count, -1) * sets.T
    masked = [
        each[farm].apply(to_watts(own), farms, sets, b"one sum")
        for farm, own in zip(farms, power, strict=True)
    ]
    np.testing.assert_allclose(to_megawatts(sum(masked)), power.sum(axis=0), atol=1e-9)
    assert (abs(to_megawatts(sum(masked[1:])) - power[1:].sum(axis=0)) > 1).all()
    assert (abs(to_megawatts(np.array(masked)) - power)[sets.T] > 1).all()


def test_all_pairs_mask_up_to_a_hundred_farms_and_a_well_connected_few_beyond():
    """Each period's ring is of its own set, so a farm's absent neighbours leave it no weaker."""
    sets = np.ones((2, 130), bool)
    sets[0, 1:31] = sets[1, 1:30] = False
    assert masks.partners(0, sets)[0].sum() == 99
    inside = np.flatnonzero(sets[1]).tolist()
    graph = nx.DiGraph({f: np.flatnonzero(masks.partners(f, sets)[1]).tolist() for f in inside})
    assert nx.reciprocity(graph) == 1
    assert {degree for _, degree in graph.out_degree} == {14}
    assert nx.node_connectivity(graph, 0, 80) == 14


def test_one_agreement_serves_many_sums_and_no_stream_serves_two():
    own, zeros, sets = agreed("abc")["a"], np.zeros(50, np.int64), np.ones((50, 3), bool)
    streams = [own.apply(zeros, "abc", sets, bytes([number])) for number in range(20)]
    assert len(np.unique(streams)) == 20 * 50
    with pytest.raises(PeerError, match="a mask twice"):
        own.apply(zeros, "abc", sets, bytes([3]))


def test_a_key_is_taken_only_on_its_day():
    a, b = agreed("ab").values()
    assert 0 < a.key.until - EPOCH <= DAY
    tomorrow = masks.Masks("a", _Seal("a"), EPOCH + DAY)
    with pytest.raises(PeerError, match="key of b: It is not for today"):
        tomorrow.accept([tomorrow.key, b.key], EPOCH + DAY)
    with pytest.raises(PeerError, match="key of b: its signature is wrong"):
        tomorrow.accept([tomorrow.key, replace(b.key, until=tomorrow.key.until)], EPOCH + DAY)


def test_a_key_that_would_give_a_known_secret_is_refused():
    a, b = agreed("ab").values()
    signature = _Seal("b").sign(masks._signed(bytes(32), b.key.until))
    a.accept([a.key, replace(b.key, public_key=bytes(32), signature=signature)], EPOCH)
    with pytest.raises(PeerError, match="not a usable"):
        a.check("ab", np.ones((2, 2), bool), b"")
