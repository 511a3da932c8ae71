"""The exchange of files in docs/cluster.md as printed, and the unit that a member gets."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.setup.invitations import make_site
from tests.docs.pages import guide_block
from windmesh.cluster.member import load_member


@pytest.mark.slow
def test_an_owner_joins_and_renews_by_files_without_its_key_leaving(tmp_path, contents):
    office, host = make_site(tmp_path / "office", guide_block(None)).parent, tmp_path / "host"
    host.mkdir()
    pack, request, sign, install = guide_block("by files, in turn").splitlines()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def run(line, home):
        settings = os.environ | {"NAME": "north", "PATH": path}
        return subprocess.check_output(["sh", "-ec", line], cwd=home, env=settings, text=True)

    def certify():
        requested = run(request, host)
        shutil.copy(host / "north/request.pem", office)
        assert run(sign, office).splitlines()[-1] == requested.splitlines()[-1]
        shutil.copy(office / "north.pem", host)
        run(install, host)
        return load_member(host / "north")

    run(pack, office)
    shutil.copy(office / "north.tar", host)
    first, renewed = certify(), certify()
    assert (first.role, first.listen) == ("farm", "[::]:7400")
    assert renewed.identity.key_pem == first.identity.key_pem
    assert renewed.identity.certificate != first.identity.certificate
    secrets = {path.parent.name for path, data in contents(office).items() if b"PRIVATE" in data}
    assert secrets == {"authority", "operator"}


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
@pytest.mark.parametrize("name", ["farm-01", "dcc", "coordinator"])
def test_systemd_accepts_the_unit(site, name):
    unit = site / name / f"windmesh-{name}.service"
    unit.write_text(unit.read_text().replace("/opt/windmesh/bin/windmesh", sys.executable))
    result = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert result.returncode == 0
    assert unit.name not in result.stderr
