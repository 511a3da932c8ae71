"""The compose file's set-up, on folders in place of volumes."""

import shutil
import time

import pytest
from click.testing import CliRunner

from windmesh.base.errors import InputError
from windmesh.cluster.fleet import Role
from windmesh.cluster.identity import parse_key
from windmesh.cluster.member import load_member
from windmesh.readings.sets import write_set
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.compose.__main__ import services
from windmesh_cli.compose.volumes import FARM_SERVICES, READINGS_STAMP, REFUSAL_FILE, fill_volumes
from windmesh_cli.setup.credentials import load_authority


@pytest.fixture
def volumes(tmp_path):
    for name in (*FARM_SERVICES, "dcc", "coordinator", "operator", "authority"):
        (tmp_path / "volumes" / name).mkdir(parents=True)
    return tmp_path / "volumes"


@pytest.fixture
def data(tmp_path):
    write_set(synthetic_set(farms=3, days=2), tmp_path / "set")
    (tmp_path / "set" / "SYNTHETIC").unlink()
    return tmp_path / "set"


def fill(volumes, data):
    notes = []
    fill_volumes(volumes, data, notes.append)
    return " ".join(notes)


def contents(volumes):
    return {path: path.read_bytes() for path in volumes.rglob("*") if path.is_file()}


def test_each_volume_gets_one_member_and_spares_stay_empty(volumes, data):
    fill(volumes, data)
    farm = load_member(volumes / "farm-02")
    assert (farm.cluster.addresses["farm-02"], farm.listen) == ("farm-02:7400", "[::]:7400")
    assert farm.cluster.refit_seconds == 600
    assert not list((volumes / "farm-04").iterdir())
    private = sorted(
        path.parent.name for path, text in contents(volumes).items() if b"PRIV" in text
    )
    assert private == ["authority", "coordinator", "dcc", *FARM_SERVICES[:3], "operator"]


def test_a_second_run_changes_nothing_with_the_set_or_without(volumes, data):
    fill(volumes, data)
    before, stamp = contents(volumes), (volumes / "operator" / READINGS_STAMP).stat().st_mtime_ns
    for again in (data, None):
        assert "Kept the keys and models of 3 farms" in fill(volumes, again)
        assert contents(volumes) == before
    assert (volumes / "operator" / READINGS_STAMP).stat().st_mtime_ns == stamp


def test_new_rows_reach_the_farms(volumes, data):
    fill(volumes, data)
    write_set(synthetic_set(farms=3, days=3), data)
    (data / "SYNTHETIC").unlink()
    assert "changed readings of 3" in fill(volumes, data)
    assert (volumes / "farm-03/readings.csv").read_bytes() == (data / "farm-03.csv").read_bytes()


def test_a_certificate_near_its_end_is_renewed_with_the_same_key(volumes, data):
    fill(volumes, data)
    key = (volumes / "dcc/key.pem").read_bytes()
    expired = load_authority(volumes / "authority").issue(
        "dcc", Role.DCC, parse_key(key).public_key(), expires_at=time.time() - 60
    )
    (volumes / "dcc/certificate.pem").write_bytes(expired)
    assert fill(volumes, data).count("Renewed") == 1
    assert load_member(volumes / "dcc").identity.key_pem == key


@pytest.mark.parametrize(
    ("farms", "message"), [(4, "down --volumes"), (11, "has 11 farms"), (2, "at least 3")]
)
def test_another_set_is_refused_and_nothing_changes(volumes, data, tmp_path, farms, message):
    fill(volumes, data)
    before = contents(volumes)
    write_set(synthetic_set(farms=farms, days=2), tmp_path / "other")
    with pytest.raises(InputError, match=message):
        fill(volumes, tmp_path / "other")
    assert contents(volumes) == before


@pytest.mark.parametrize("lost", ["farm-02", "authority"])
def test_a_lost_volume_is_not_made_afresh(volumes, data, lost):
    fill(volumes, data)
    (volumes / "farm-01/state/privacy.db").touch()
    shutil.rmtree(volumes / lost)
    (volumes / lost).mkdir()
    with pytest.raises(InputError, match=f"lost .*{lost}"):
        fill(volumes, data)
    assert not list((volumes / lost).iterdir())


def test_a_refusal_is_left_for_the_first_fit_until_set_up_succeeds(volumes, data):
    def run(*arguments):
        return CliRunner().invoke(services, list(map(str, arguments)), catch_exceptions=False)

    with pytest.raises(InputError, match="names a file"):
        run("setup", volumes, data / "sites.csv", "--strict")
    assert run("setup", volumes, data / "sites.csv").exit_code == 0
    with pytest.raises(InputError, match="names a file"):
        run("first-fit", volumes / "operator")
    run("setup", volumes, data)
    assert not (volumes / "operator" / REFUSAL_FILE).exists()
