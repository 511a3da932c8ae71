import numpy as np

from windmesh_node.outlook.differences import difference, patched


def test_any_bytes_come_back_after_any_edits():
    random = np.random.default_rng(0)
    for _ in range(300):
        old = new = random.integers(
            0, random.choice([2, 256]), random.integers(400), "u1"
        ).tobytes()
        for _ in range(random.integers(5)):
            start, end = sorted(random.integers(len(new) + 1, size=2))
            put = [b"", random.bytes(20), old[start // 2 :]][random.integers(3)]
            new = new[:start] + put + new[end:]
        assert patched(old, difference(old, new)) == new


def test_a_window_that_moves_on_costs_only_its_new_values_however_long_it_is():
    values = np.random.default_rng(0).random(50_002)
    old, new = b"a" + values[:-2].tobytes(), b"bcd" + values[2:].tobytes()
    assert len(difference(old, new)) < 64
