"""Version 2 of the cluster file is live by default, and version 1 never becomes so unasked."""

import pytest
from click.testing import CliRunner

from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError
from windmesh.cluster.changes import differences
from windmesh.cluster.consent import weakenings
from windmesh.cluster.file import cluster_text, parse_cluster, read_cluster
from windmesh.cluster.member import member_rosters
from windmesh.cluster.roster import next_roster
from windmesh.cluster.roster_file import RosterState
from windmesh_cli.main import cli
from windmesh_cli.setup.credentials import authority_rosters, load_authority

LIVE = (48 * HOUR, 600, 2 * DAY, HOUR, 90 * DAY)
ALL_OFF = (None,) * 5


def text(version, top="", farms="abcd"):
    lines = f'version = {version}\n{top}\n[dcc]\naddress = "127.0.0.1:1"\n'
    lines += '[coordinator]\naddress = "127.0.0.1:2"\n'
    for port, name in enumerate(farms, start=3):
        lines += f'[[farm]]\nname = "{name}"\naddress = "127.0.0.1:{port}"\ncapacity_mw = 100\n'
    return lines


def live_settings(cluster):
    names = "outlook", "deadline", "settle", "refit", "window"
    return tuple(getattr(cluster, f"{name}_seconds") for name in names)


def run(*arguments, **options):
    return CliRunner().invoke(cli, list(map(str, arguments)), **options)


def init(folder, content):
    (folder / "mine.toml").write_text(content)
    return run("init", folder / "site", "--cluster", folder / "mine.toml")


def test_version_2_is_live_but_for_updates():
    cluster = parse_cluster(text(2))
    assert (live_settings(cluster), cluster.updates_seconds) == (LIVE, None)


@pytest.mark.parametrize(
    ("top", "expected"),
    [
        ('window = "off"', (*LIVE[:4], None)),
        ('deadline = "Off"\nrefit_every = "2h"', (48 * HOUR, None, 2 * DAY, 2 * HOUR, 90 * DAY)),
        ('outlook = "off"', (None, None, *LIVE[2:])),
    ],
)
def test_off_turns_one_off_and_survives_writing(top, expected):
    cluster = parse_cluster(text(2, top))
    assert live_settings(cluster) == expected
    assert parse_cluster(cluster_text(cluster)) == cluster


@pytest.mark.parametrize(
    ("top", "message"),
    [
        ("outlook = false", 'outlook: .*To turn it off, write "off"'),
        ('outlook = "off"\ndeadline = "5min"', "take deadline out"),
        ('step = "off"', "step: 'off' is not a duration"),
    ],
)
def test_mistakes_with_off(top, message):
    with pytest.raises(InputError, match=message):
        parse_cluster(text(2, top))


@pytest.mark.parametrize(
    ("top", "fingerprint"),
    [
        ("", "4d7791fe1d698c79"),
        (
            'outlook = "36h"\ndeadline = "10min"\nsettle_after = "2d"\nupdates = "1h"',
            "72455dba93d2b07d",
        ),
    ],
)
def test_version_1_keeps_the_fingerprint_that_release_0_3_gave_it(top, fingerprint):
    cluster = parse_cluster(text(1, top))
    assert cluster.fingerprint.startswith(fingerprint)
    assert parse_cluster(cluster_text(cluster)) == cluster


def test_version_1_gets_no_default_through_init_publish_or_a_stored_roster(tmp_path):
    assert init(tmp_path, text(1)).exit_code == 0
    site, farm = tmp_path / "site", tmp_path / "site" / "a"
    (tmp_path / "mine.toml").write_text(text(1, farms="abcde"))
    assert "no member took it" in run("publish", site, "--cluster", tmp_path / "mine.toml").output
    roster = authority_rosters(site / "authority").state.newest
    member_rosters(farm).save(RosterState(roster).applying(roster))

    stored = member_rosters(farm)
    assert len(stored.cluster.farms) == 5
    assert {live_settings(c) for c in (roster.cluster, stored.cluster)} == {ALL_OFF}


def test_moving_to_version_2_is_listed_and_waits_for_every_owner(tmp_path):
    old, new = parse_cluster(text(1)), parse_cluster(text(2))
    assert set(weakenings(old, new)) == set("abcd")
    assert len(differences(old, new)) == len(LIVE)

    init(tmp_path, text(1))
    roster = next_roster(load_authority(tmp_path / "site/authority"), None, 0, text=text(2))
    member_rosters(tmp_path / "site/a").save(RosterState(roster))
    shown = run("accept", tmp_path / "site/a", input="n\n").output
    assert 'outlook was "off" and becomes "2d"' in shown
    assert live_settings(member_rosters(tmp_path / "site/a").cluster) == ALL_OFF


def test_init_writes_a_live_file(tmp_path):
    assert run("init", tmp_path).exit_code == 0
    assert "\nversion = 2\n" in (tmp_path / "cluster.toml").read_text()
    assert live_settings(read_cluster(tmp_path / "farm-01/cluster.toml")) == LIVE


@pytest.mark.parametrize(
    "content", [text(1, 'step = "1s"\noutlook = "14d"'), text(2, 'step = "1s"')]
)
def test_init_refuses_an_outlook_of_too_many_periods(tmp_path, content):
    refused = init(tmp_path, content)
    assert refused.exit_code == 2
    assert "periods, and the limit is 4,032. Lengthen step" in refused.output
    assert not (tmp_path / "site").exists()


def test_a_cluster_that_already_has_such_an_outlook_keeps_it(tmp_path):
    init(tmp_path, text(1))
    long = 'step = "1min"\noutlook = "3d"'
    for path in (tmp_path / "site").glob("*/cluster.toml"):
        path.write_text(text(1, long))
    assert init(tmp_path, text(1, long, farms="abcde")).exit_code == 0
    assert member_rosters(tmp_path / "site/a").cluster.outlook_seconds == 3 * DAY


def test_publish_says_what_a_new_step_does_and_signs_nothing_without_a_yes(tmp_path):
    init(tmp_path, text(2))
    publish = "publish", tmp_path / "site", "--cluster", tmp_path / "mine.toml"
    before = {path: path.read_bytes() for path in tmp_path.glob("site/*/*.*")}
    (tmp_path / "mine.toml").write_text(text(2, 'step = "15min"'))
    for typed in ("n\n", ""):  # a person who declines, and a script that was not told to agree
        asked = run(*publish, input=typed)
        assert (asked.exit_code, "--yes" in asked.output) == (1, True)
        assert "The step was 1h and becomes 15min, which starts a new history" in asked.output
    assert {path: path.read_bytes() for path in tmp_path.glob("site/*/*.*")} == before

    assert "as roster 1" in run(*publish, "--yes").output
    again = run(*publish).output
    assert ("as roster 2" in again, "new history" in again) == (True, False)
    (tmp_path / "mine.toml").write_text(text(2, 'step = "1s"'))
    assert "the limit is 4,032" in run(*publish, "--yes").output
