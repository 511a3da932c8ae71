import networkx as nx
import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from windmesh.base.errors import PeerError
from windmesh.protocol import masks


@pytest.mark.parametrize("count", [3, 10, 101])
def test_masks_cancel_in_the_total_and_only_there(count):
    farms = [f"farm-{number}" for number in range(count)]
    power = np.random.default_rng(0).uniform(-2, 500, (count, 6, 2)).round(6)
    secrets = {farm: X25519PrivateKey.generate() for farm in farms}
    public = {farm: secret.public_key().public_bytes_raw() for farm, secret in secrets.items()}
    masked = [
        masks.mask(
            masks.to_watts(readings),
            farm,
            secrets[farm],
            {partner: public[partner] for partner in masks.partners(farm, farms)},
            b"one sum",
        )
        for farm, readings in zip(farms, power, strict=True)
    ]
    np.testing.assert_allclose(masks.to_megawatts(sum(masked)), power.sum(axis=0), atol=1e-9)
    assert (abs(masks.to_megawatts(sum(masked[1:])) - power[1:].sum(axis=0)) > 1).all()


def test_all_pairs_mask_up_to_a_hundred_farms_and_a_well_connected_few_beyond():
    assert len(masks.partners("7", [str(n) for n in range(100)])) == 99
    farms = [str(n) for n in range(101)]
    graph = nx.DiGraph({farm: masks.partners(farm, farms) for farm in farms})
    assert nx.reciprocity(graph) == 1
    assert {degree for _, degree in graph.out_degree} == {14}
    assert nx.node_connectivity(graph, "0", "50") == 14


def test_a_key_that_would_give_a_known_secret_is_refused():
    with pytest.raises(PeerError, match="not a usable"):
        masks.mask(np.zeros(2, np.int64), "a", X25519PrivateKey.generate(), {"b": bytes(32)}, b"")
