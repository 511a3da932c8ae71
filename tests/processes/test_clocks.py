"""A real farm whose clock is wrong from its start, and is then set while it runs."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.clusters import central_fit, command, eventually, make_cluster
from windmesh.base.durations import DAY
from windmesh.cluster.fleet import Role
from windmesh.model.fitted import Model
from windmesh.model.reserve import quantile_gap
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.setup.credentials import load_authority

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and a C compiler"
    ),
]

WRONG_CLOCK = Path(__file__).with_name("wrong_clock")
FARM = "farm-02"


def date_certificates(local):
    """As the first release made them: valid from the day before."""
    authority = load_authority(local.folder / "authority")
    for name in (*local.cluster.members, "operator"):
        role = local.cluster.role_of(name) or Role.OPERATOR
        identity = authority.identity(name, role, valid_from=time.time() - DAY)
        (local.folder / name / "key.pem").write_bytes(identity.key_pem)
        (local.folder / name / "certificate.pem").write_bytes(identity.certificate_pem)


@pytest.mark.parametrize(
    ("days", "words", "tls_refuses"),
    [(-365, "365 days behind", True), (365, "365 days ahead", False)],
)
def test_the_host_is_named_and_all_is_well_once_its_clock_is(
    tmp_path, monkeypatch, days, words, tls_refuses
):
    shift, library, farm_set = tmp_path / "shift", tmp_path / "shift.so", synthetic_set(3, days=3)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, WRONG_CLOCK / "shift.c"], check=True)
    shift.write_text(str(days * DAY))

    def on_the_wrong_host(action):
        with monkeypatch.context() as patch:
            patch.setenv("CLOCK_SHIFT", str(shift))
            patch.setenv("LD_PRELOAD", str(library))
            patch.setenv("PYTHONPATH", str(WRONG_CLOCK))
            return action()

    with make_cluster(tmp_path, farm_set) as local:
        operator = local.folder / "operator"

        def said(*arguments):
            return [line for line in command(*arguments).stdout.splitlines() if "clock" in line]

        date_certificates(local)
        on_the_wrong_host(lambda: local.start(FARM))
        local.start_all()
        eventually(lambda: f"its clock is {words}" in local.log(FARM))
        [line] = said("status", operator)
        assert line.startswith(FARM) and words in line
        assert ("TLS" in line) == tls_refuses
        assert any(f"{FARM} is {words}" in line for line in said("doctor", operator))
        found = on_the_wrong_host(lambda: said("doctor", local.folder / FARM))
        assert any(f"this machine's is {words}" in line for line in found)

        (tmp_path / "right").write_text("0")
        (tmp_path / "right").replace(shift)
        eventually(lambda: not said("status", operator))
        assert command("fit", operator, "--out", tmp_path / "model.json").returncode == 0
        assert local.log(FARM).count("serving on") == 1
        assert not any("its clock" in local.log(name) for name in local.processes if name != FARM)
    model = Model.from_json((tmp_path / "model.json").read_text())
    assert quantile_gap(model, central_fit(farm_set)) < 1e-6
