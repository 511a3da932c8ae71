"""The image that `make image` or `docker build -t windmesh .` made, and a member's compose file."""

import os
import shutil
import subprocess
import sys

import pytest

pytestmark = pytest.mark.docker

PROBE = """
import os, pathlib
from windmesh.cluster.member import load_member
member = load_member("/member")
(member.state_folder / "written").touch()
status = pathlib.Path("/proc/self/status").read_text()
print(member.name, os.getuid(), int(status.split("CapBnd:")[1].split()[0], 16))
print([bool(os.statvfs(path).f_flag & os.ST_RDONLY) for path in ("/", "/member")])
"""


def succeeds(*command):
    return shutil.which(command[0]) and not subprocess.run(command, capture_output=True).returncode


@pytest.fixture(autouse=True)
def image():
    if not succeeds("docker", "image", "inspect", "windmesh"):
        pytest.skip("no Docker engine with the windmesh image: run `make image`")


def test_a_member_runs_confined_and_can_read_its_key_and_write_its_state(tmp_path):
    assert succeeds(sys.executable, "-m", "windmesh_cli", "init", tmp_path / "site")
    folder = tmp_path / "site" / "farm-01"
    user = os.getuid() or 10001
    if os.getuid():
        (folder / ".env").write_text(f"WINDMESH_USER={user}:{os.getgid()}\n")
    else:
        subprocess.run(["chown", "-R", "10001:10001", folder], check=True)
    compose = ["docker", "compose"] if succeeds("docker", "compose") else ["docker-compose"]
    project = ["--project-name", f"windmesh-test-{os.getpid()}"]
    probe = ["run", "--rm", "-T", "--entrypoint", "python", "member", "-c", PROBE]
    output = subprocess.check_output(
        [*compose, *project, *probe], cwd=folder, stdin=subprocess.DEVNULL, text=True
    )
    assert output.splitlines() == [f"farm-01 {user} 0", "[True, True]"]
    assert (folder / "state/written").exists()


def test_the_image_can_make_a_cluster_as_its_own_user():
    command = ["docker", "run", "--rm", "--network", "none", "windmesh", "init", "site"]
    assert "10 synthetic farms" in subprocess.check_output(command, text=True)
