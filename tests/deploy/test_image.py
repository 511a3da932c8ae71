"""The image, and a member's compose file."""

import os
import subprocess

import pytest

from tests.clusters import make_cluster
from tests.deploy.engine import compose_commands, named_set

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
DATABASE = """
import pyarrow.parquet, sqlalchemy
for url in ("postgresql+psycopg://", "mysql+pymysql://"):
    print(sqlalchemy.create_engine(url).driver)
"""


def docker_run(*line):
    return subprocess.check_output(["docker", "run", "--rm", "--network", "none", *line], text=True)


def test_a_member_of_any_name_runs_confined_reads_its_key_and_writes_its_state(image, tmp_path):
    name = "北风"  # Compose can make no project's name from this
    folder = make_cluster(tmp_path, named_set(name, "east", "south")).folder / name
    user = os.getuid() or 10001
    if os.getuid():
        with (folder / ".env").open("a") as settings:
            settings.write(f"WINDMESH_USER={user}:{os.getgid()}\n")
    else:
        subprocess.run(["chown", "-R", "10001:10001", folder], check=True)
    probe = ["run", "--rm", "-T", "--entrypoint", "python", "member", "-c", PROBE]
    for compose in compose_commands():
        output = subprocess.check_output(
            [*compose, *probe],
            cwd=folder,
            env=os.environ | {"WINDMESH_IMAGE": image},
            stdin=subprocess.DEVNULL,
            text=True,
        )
        assert output.splitlines() == [f"{name} {user} 0", "[True, True]"]
        (folder / "state/written").unlink()


def test_the_image_can_make_a_cluster_as_its_own_user(image):
    assert "10 synthetic farms" in docker_run(image, "init", "site")


def test_the_image_has_the_database_drivers_and_parquet(image):
    drivers = docker_run("--entrypoint", "python", image, "-c", DATABASE)
    assert drivers.split() == ["psycopg", "pymysql"]
