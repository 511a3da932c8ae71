import networkx as nx
import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from windmesh.base.errors import PeerError
from windmesh.protocol import masks


@pytest.mark.parametrize("count", [3, 10, 105])
def test_masks_cancel_in_the_total_and_only_there(count):
    farms = [f"farm-{number}" for number in range(count)]
    power = np.random.default_rng(0).uniform(-2, 500, (count, 6, 2)).round(6)
    secrets = {farm: X25519PrivateKey.generate() for farm in farms}
    public = {farm: secret.public_key().public_bytes_raw() for farm, secret in secrets.items()}
    sets = np.random.default_rng(1).random((12, count)) < 0.97
    sets[:2], sets[:, :2] = True, True
    power = power.reshape(count, -1) * sets.T
    masked = [
        masks.Masks(farm, secrets[farm], public).apply(masks.to_watts(own), farms, sets, b"one sum")
        for farm, own in zip(farms, power, strict=True)
    ]
    np.testing.assert_allclose(masks.to_megawatts(sum(masked)), power.sum(axis=0), atol=1e-9)
    assert (abs(masks.to_megawatts(sum(masked[1:])) - power[1:].sum(axis=0)) > 1).all()
    assert (abs(masks.to_megawatts(np.array(masked)) - power)[sets.T] > 1).all()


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


def test_a_key_that_would_give_a_known_secret_is_refused():
    own = masks.Masks("a", X25519PrivateKey.generate(), {"b": bytes(32)})
    with pytest.raises(PeerError, match="not a usable"):
        own.apply(np.zeros(2, np.int64), "ab", np.ones((2, 2), bool), b"")
