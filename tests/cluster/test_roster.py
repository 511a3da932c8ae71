"""Signing, storing and comparing rosters, and what a revocation does to certificates."""

import json
import time
from dataclasses import replace

import pytest

from tests.rosters import AUTHORITY, cluster_file, roster
from windmesh.base.durations import DAY
from windmesh.base.errors import InputError, PeerError
from windmesh.cluster.authority import Authority
from windmesh.cluster.changes import differences
from windmesh.cluster.consent import weakenings
from windmesh.cluster.file import parse_cluster
from windmesh.cluster.fleet import Role
from windmesh.cluster.identity import expiry_warning
from windmesh.cluster.roster import Roster, SignedRoster, next_roster
from windmesh.cluster.roster_file import RosterFile, RosterState

THREE, FOUR, FIVE = (cluster_file(farms) for farms in ("abc", "abcd", "abcde"))


@pytest.mark.parametrize("flaw", ["unsigned", "foreign", "altered"])
def test_only_the_authoritys_signature_makes_a_roster(flaw):
    signed = roster(FOUR).signed
    assert Roster.verified(signed, AUTHORITY.certificate_pem).cluster == parse_cluster(FOUR)
    flawed = {
        "unsigned": replace(signed, signature=b""),
        "foreign": next_roster(Authority.create(), None, 0, text=FOUR).signed,
        "altered": replace(signed, document=signed.document.replace(b"100", b"900")),
    }[flaw]
    with pytest.raises(InputError, match="not signed by this cluster's authority"):
        Roster.verified(flawed, AUTHORITY.certificate_pem)


@pytest.mark.parametrize(
    ("document", "error"),
    [
        (b'{"version": 2}', "Upgrade windmesh"),
        (b"[]", "malformed"),
        (b'{"version": 1}', "malformed"),
    ],
)
def test_a_signed_document_of_another_form_is_explained(document, error):
    signed = SignedRoster(document, AUTHORITY.sign_roster(document))
    with pytest.raises(InputError, match=error):
        Roster.verified(signed, AUTHORITY.certificate_pem)


def test_a_revocation_keeps_the_text_and_a_new_text_keeps_the_revocations():
    second = roster(last=roster(FOUR), revoked={"a": 1})
    assert (second.serial, second.text_serial, second.text) == (2, 1, FOUR)
    third = roster(THREE, second)
    assert (third.serial, third.text_serial, third.revoked) == (3, 3, {"a": 1})


@pytest.mark.parametrize("times", [1, 2, 100])
def test_a_revocation_covers_all_earlier_certificates_and_no_later_one(times):
    revoked = {"a": times}
    old = AUTHORITY.identity("a", Role.FARM, revoked={"a": times - 1})
    new, informed = (AUTHORITY.identity(name, Role.FARM, revoked=revoked) for name in "ab")
    uninformed = AUTHORITY.identity("b", Role.FARM)
    for judge in (informed, uninformed):
        assert not judge.is_revoked(new.certificate_pem)
        judge.verify("a", new.certificate, new.sign(b"key"), b"key", time.time())
    assert informed.is_revoked(old.certificate_pem)
    with pytest.raises(PeerError, match="revoked"):
        informed.verify("a", old.certificate, old.sign(b"key"), b"key", time.time())


def test_the_warning_counts_the_days_left():
    assert expiry_warning(time.time() + 31 * DAY) == ""
    assert "expires in 9 days" in expiry_warning(time.time() + 9 * DAY)
    assert "expired" in expiry_warning(time.time() - 1)


@pytest.mark.parametrize(
    ("old", "new", "farms"),
    [
        ({}, {"settle_after": "2d"}, "abc"),
        ({"settle_after": "2d"}, {"settle_after": "1h"}, "abc"),
        ({"settle_after": "2d"}, {"settle_after": "3d"}, ""),
        ({"settle_after": "2d", "outlook": "1d"}, {}, ""),
        ({}, {"outlook": "36h"}, "abc"),
        ({"required": "ab"}, {"required": "bc"}, "a"),
        ({}, {"components": 5, "farms": "abcd"}, ""),
        ({}, {"outlook": "36h", "farms": "bcd"}, "bc"),
    ],
)
def test_whose_privacy_a_change_weakens(old, new, farms):
    clusters = (parse_cluster(cluster_file(**settings)) for settings in (old, new))
    assert "".join(weakenings(*clusters)) == farms


def test_changes_are_told_in_the_words_of_the_file():
    new = cluster_file("bcd", required="b", outlook="1d")
    assert differences(parse_cluster(THREE), parse_cluster(new)) == [
        'outlook was "off" and becomes "1d"',
        "b: required was not set and becomes true",
        "d joins, with 100 MW at d.invalid:7400",
        "a leaves",
        "links: 2 added, 2 removed",
        "key farms: b, c",
    ]


@pytest.fixture
def stored(tmp_path):
    """Opens a folder whose own file has three farms, and which has applied a roster of four."""

    def opened():
        return RosterFile(tmp_path, tmp_path / "state" / "roster.json")

    (tmp_path / "cluster.toml").write_text(THREE)
    (tmp_path / "authority.pem").write_bytes(AUTHORITY.certificate_pem)
    first = roster(FOUR, revoked={"a": 1})
    opened().save(RosterState(first, frozenset("b"), first, 1))
    return opened


@pytest.mark.parametrize(
    ("file", "in_force", "serial"),
    [(THREE, FOUR, 1), (f"# a note\n{THREE}", FOUR, 1), (FOUR, FOUR, 1), (FIVE, FIVE, 0)],
    ids=["untouched", "a comment", "a copy of the roster", "another file"],
)
def test_a_file_that_the_owner_changed_is_in_force(stored, tmp_path, file, in_force, serial):
    (tmp_path / "cluster.toml").write_text(file)
    for _ in range(2):
        rosters = stored()
        assert (rosters.cluster, rosters.state.serial) == (parse_cluster(in_force), serial)
        assert (rosters.state.revoked, rosters.state.pending) == ({"a": 1}, None)
        rosters.save(rosters.state)


@pytest.mark.parametrize("applied", [False, True])
def test_a_file_copied_in_while_running_yields_only_to_a_later_roster(stored, tmp_path, applied):
    running = stored()
    (tmp_path / "cluster.toml").write_text(FIVE)
    second = roster(THREE, running.state.newest)
    state = replace(running.state, newest=second)
    running.save(replace(state, applied=second, passed=2) if applied else state)
    assert stored().cluster == parse_cluster(THREE if applied else FIVE)


def test_a_damaged_or_later_file_is_refused_and_a_new_authority_starts_afresh(stored, tmp_path):
    path = stored().path
    sound = path.read_text()
    for text, error in [
        (sound[:-20], "damaged. Move it aside"),
        (sound.replace("d.invalid", "e.invalid"), "damaged. Move it aside"),
        (json.dumps(json.loads(sound) | {"version": 2}), "Upgrade windmesh"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=error):
            stored()
    path.write_text(sound)
    (tmp_path / "authority.pem").write_bytes(Authority.create().certificate_pem)
    assert (stored().state, stored().cluster) == (RosterState(), parse_cluster(THREE))
