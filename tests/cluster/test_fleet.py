from dataclasses import replace

import numpy as np
import pytest

from windmesh.base.errors import InputError
from windmesh.cluster.file import cluster_text, read_cluster
from windmesh.data.series import parse_time

MARCH, JUNE = parse_time("2025-03-01"), parse_time("2025-06-01")


@pytest.fixture
def read(tmp_path):
    def read(extra="", top=""):
        text = f'version = 1\n{top}\n[dcc]\naddress = "d:1"\n[coordinator]\naddress = "c:1"\n'
        for name in "abcd":
            text += f'[[farm]]\nname = "{name}"\naddress = "{name}:2"\ncapacity_mw = 100\n'
        (tmp_path / "cluster.toml").write_text(text + extra)
        return read_cluster(tmp_path / "cluster.toml")

    return read


@pytest.mark.parametrize(
    "march", ["2025-03-01", '"2025-03-01"', "2025-03-01T01:00:00+01:00", '"2025-03-01T00:00Z"']
)
def test_a_farm_counts_from_its_date_until_its_date(read, march):
    cluster = read(f"from = {march}\nuntil = 2025-06-01")
    fleets = [cluster.fleet_at(time) for time in (MARCH - 1, MARCH, JUNE - 1, JUNE)]
    assert [fleet.capacity_mw for fleet in fleets] == [300, 400, 400, 300]


def test_a_capacity_changes_on_its_date(read):
    cluster = read("changes = [{ from = 2025-03-01, capacity_mw = 60 }]")
    assert cluster.capacities_at(np.array([MARCH - 1, MARCH]))[:, 3].tolist() == [100, 60]
    assert cluster.capacity_of(["d"]) == 100


def test_the_new_settings_are_written_back_and_must_be_agreed_on(read, tmp_path):
    farm = "from = 2025-03-01\nrequired = true\nchanges = [{from = 2025-06-01, capacity_mw = 160}]"
    cluster = read(farm, 'settle_after = "2d"\noutlook = "36h"')
    (tmp_path / "copy.toml").write_text(cluster_text(cluster))
    assert read_cluster(tmp_path / "copy.toml") == cluster
    others = [read(farm), read(), replace(cluster, outlook_seconds=None)]
    assert len({c.fingerprint for c in (cluster, *others)}) == 4


def test_a_new_file_shows_settle_after_and_suggests_required_for_a_large_farm(read):
    text = cluster_text(read("changes = [{ from = 2025-03-01, capacity_mw = 101 }]"))
    assert 'settle_after = "off"' in text


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ('from = "March"', "farm d: from: 'March' is not a time"),
        ("from = 20250301", "Write a date"),
        ("from = 2025-06-01\nuntil = 2025-03-01", "earlier than `until`"),
        ("changes = [90]", "changes must be a list such as"),
        ("changes = [{ capacity_mw = 90 }]", "changes number 1: from is missing"),
        ("changes = [{ from = 2025-03-01, capacity_mw = 0 }]", "above 0 MW"),
    ],
)
def test_mistakes_are_named(read, extra, message):
    with pytest.raises(InputError, match=message):
        read(extra)
