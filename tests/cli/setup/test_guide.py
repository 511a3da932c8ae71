"""docs/cluster.md up to the start of the servers, with the commands as printed."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.docs.pages import ADMINISTRATORS_GUIDE as GUIDE
from windmesh.cluster.member import load_member


def follow(who, home, name="", nth=0, date="", edit=str, typed=""):
    """Run the nth block whose first line says that it is for `who`."""
    block = re.findall(rf"```sh\n# {who}\n(.*?)```", GUIDE, re.DOTALL)[nth]
    block = edit(block)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    home.mkdir(exist_ok=True)
    environment = os.environ | {"NAME": name, "DATE": date, "PATH": path}
    line = ["sh", "-ec", block]
    return subprocess.check_output(line, cwd=home, env=environment, text=True, input=typed)


def certify(name, office, host):
    shutil.copy(host / f"{name}.request", office)
    output = follow("administrator, for each member", office, name, nth=1)
    shutil.copy(office / f"{name}.pem", host)
    follow("each owner", host, name, nth=1)
    return output


def enrol(name, office, host):
    follow("administrator, for each member", office, name)
    host.mkdir()
    shutil.copy(office / f"{name}.tar", host)
    requested = follow("each owner", host, name)
    assert requested.splitlines()[-1] == certify(name, office, host).splitlines()[-1]
    return load_member(host / name)


@pytest.mark.slow
def test_owners_join_and_renew_without_a_key_leaving_its_host(tmp_path, contents):
    office = tmp_path / "office"
    office.mkdir()
    (office / "cluster.toml").write_text(re.findall(r"```toml\n(.*?)```", GUIDE, re.DOTALL)[0])
    follow("administrator", office)
    north, dcc = (enrol(name, office, tmp_path / name) for name in ("north", "dcc"))
    assert (north.role, dcc.role, north.listen) == ("farm", "dcc", "[::]:7400")

    follow("owner, to renew", tmp_path / "north", "north")
    certify("north", office, tmp_path / "north")
    renewed = load_member(north.folder).identity
    assert renewed.key_pem == north.identity.key_pem
    assert renewed.certificate != north.identity.certificate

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
