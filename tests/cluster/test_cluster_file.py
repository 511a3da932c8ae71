import re
from dataclasses import replace
from pathlib import Path

import pytest

from windmesh.base.durations import parse_duration
from windmesh.base.errors import InputError
from windmesh.cluster.file import cluster_text, read_cluster
from windmesh.cluster.fleet import Cluster
from windmesh.data.site import Site

REFERENCE = (Path(__file__).parents[2] / "docs" / "reference.md").read_text(encoding="utf-8")
EXAMPLE = re.findall(r"```toml\n(.*?)```", REFERENCE, re.DOTALL)[0]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "cluster.toml").write_bytes(text.encode(encoding))
        return read_cluster(tmp_path / "cluster.toml")

    return read


def test_the_documented_example(read):
    cluster = read(EXAMPLE)
    assert cluster.members == ("east", "north", "south", "dcc", "coordinator")
    assert cluster.sites[0] == Site("east", 80.5, 42.05, -93.9)
    assert cluster.addresses["south"] == "[2001:db8::13]:7400"
    assert (cluster.refit_seconds, cluster.window_seconds) == (3600, 30 * 86400)
    assert cluster.capacity_of(cluster.farms) == 295.5


def test_every_setting_and_any_name_survive_writing(read):
    names = ["<b onclick=\"x('y')\">&", "风电场 #1", "Ø = 🌬"]
    graph = {"threshold_km": 500.0, "key_share": 1.0}
    cluster = Cluster.of(
        [Site(name, 1 / 3, 0.0, i * 1e-7) for i, name in enumerate(names)],
        addresses={name: f"h:{i + 1}" for i, name in enumerate([*names, "dcc", "coordinator"])},
        name="a\\b\n",
        step_seconds=900,
        synthetic=True,
        components=5,
        failure_seconds=0.75,
        patience_seconds=100,
        refit_seconds=90,
        window_seconds=86400,
        keep_models=2,
        **graph,
    )
    assert read(cluster_text(cluster)) == cluster


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_files_from_any_editor(read, encoding, line_end):
    text = EXAMPLE.replace('"north"', '"nørth"')
    pasted = text.replace(" = ", "\xa0=\xa0").replace("\n", line_end)
    assert read(pasted, encoding) == read(text)


def test_a_code_page_is_refused_only_where_it_could_change_a_value(read):
    assert read("# Nørre\n" + EXAMPLE, "cp1252") == read(EXAMPLE)
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read(EXAMPLE.replace('"north"', '"Łeba"'), "cp1250")


def test_the_fingerprint_covers_what_members_must_agree_on(read):
    cluster = read(EXAMPLE)
    same = replace(cluster, addresses={}, failure_seconds=9, name="other")
    assert same.fingerprint == cluster.fingerprint
    changes = [
        ("= 120", "= 121"),
        ('"north"', '"nord"'),
        ("window", 'step = "15min"\nwindow'),
        ("window", "key_share = 1\nwindow"),
        ("window", 'links = [["north", "east"], ["east", "south"]]\nwindow'),
    ]
    others = {read(EXAMPLE.replace(*change)).fingerprint for change in changes}
    assert len(others | {cluster.fingerprint}) == len(changes) + 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 2", "version = 3\nnovelty = 1", "Upgrade windmesh"),
        ("version = 2", "", "version = 2"),
        ("window", "windwo", "Did you mean 'window'"),
        ("capacity_mw = 95", "capacity = 95", "farm south: .*Did you mean 'capacity_mw'"),
        ("lon = -94.02", "lon = -94.02\ncomponents = 5", "belongs at the top"),
        ("capacity_mw = 95", "", "farm south: capacity_mw is missing"),
        ("= 95", '= "95"', "must be a number"),
        ("= 95", "= true", "must be a number"),
        ("= 95", "= nan", "capacity above 0"),
        ("= 80.5", "= 80,5", "line 22.*decimal point"),
        ('"30d"', "30", "window: .*with a unit"),
        ('"30d"', '"1M"', "with a unit"),
        ('"30d"', '"5min"', "at least one step"),
        ('"30d"', "“30d”", "straight quotes"),
        ("window", 'step = "7h"\nwindow', "divide a day"),
        ("window", "components = 0\nwindow", "components must be"),
        ("window", 'links = ["north", "east"]\nwindow', "pairs of names"),
        ("lat = 41.98", "lat = -94", "Give degrees"),
        ("lat = 41.98", "", "both lat and lon"),
        ("[2001:db8::13]:7400", "2001:db8::13:7400", "not an address"),
        ("192.0.2.12:7400", "192.0.2.12", "not an address"),
        ("192.0.2.12:7400", "192.0.2.256:7400", "not an address"),
        ("192.0.2.12:7400", "192.0.2.12:70000", "not an address"),
        ("192.0.2.12:7400", "0.0.0.0:7400", "Nobody can dial east"),
        ("192.0.2.12:7400", "NORTH.example.org:7400", "north and east both have"),
        ('"east"', '"North"', "same name"),
        ('"east"', '"DCC"', "reserved"),
        ('"east"', '"authority"', "reserved"),
        ('"east"', '"../east"', "can't name a farm"),
        ('"east"', '""', "can't name a farm"),
        ('"east"', f'"{"é" * 33}"', "can't name a farm"),
        (EXAMPLE[EXAMPLE.rindex("[[farm]]") :], "", "at least 3 farms"),
    ],
)
def test_mistakes_name_their_place_and_cause(read, old, new, message):
    with pytest.raises(InputError, match=f"cluster.toml: .*{message}"):
        read(EXAMPLE.replace(old, new))


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("500ms", 0.5), ("1.5 s", 1.5), ("1h30m", 5400), ("90 Minutes", 5400), ("2w", 14 * 86400)],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "0s", "-1h", "1,5h", "1h30", "1 month", "h"])
def test_unclear_durations_are_refused(text):
    with pytest.raises(InputError):
        parse_duration(text)
