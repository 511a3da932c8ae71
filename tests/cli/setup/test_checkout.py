"""A cluster that is made inside a checkout must reach neither git nor a package."""

import shutil
import subprocess
from pathlib import Path

import pytest
from hatchling.builders.sdist import SdistBuilder

ROOT = Path(__file__).parents[3]


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
@pytest.mark.parametrize(("target", "seen"), [("site", []), (".", ["cluster.toml"])])
def test_git_sees_no_key_and_no_reading(tmp_path, small_set, run, target, seen):
    checkout = tmp_path / "checkout"
    subprocess.run(["git", "init", "--quiet", checkout], check=True)
    (checkout / "notes.txt").touch()
    run("init", checkout / target, "--data", small_set)
    added = subprocess.check_output(["git", "ls-files", "-o", "--exclude-standard"], cwd=checkout)
    assert added.decode().split() == [*seen, "notes.txt"]


def test_the_sdist_holds_the_source_and_no_cluster(tmp_path, site):
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    for name in ("coordinator", "examples"):
        shutil.copytree(ROOT / name, tmp_path / name)
    packed = [file.relative_path for file in SdistBuilder(str(tmp_path)).recurse_included_files()]
    assert "coordinator/windmesh_coordinator/service.py" in packed
    assert {"examples/dispatch.py", "examples/requirements.txt"} <= set(packed)
    assert not [path for path in packed if path.startswith(("site", "set"))]


def test_the_sdist_holds_what_the_tests_read_and_no_key(tmp_path):
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    for name in ("deploy", "tests"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    needed = {*tmp_path.glob("deploy/**/*"), *tmp_path.glob("tests/upgrade/release*/**/*")}
    needed = set(filter(Path.is_file, needed))
    stored = tmp_path / "tests/upgrade/release-41f62c5/site/dcc"
    assert stored / "authority.pem" in needed
    own = {stored / "key.pem", stored / "authority-key.pem", tmp_path / "tests/authority.pem"}
    for path in own:
        path.touch()
    packed = {Path(file.path) for file in SdistBuilder(str(tmp_path)).recurse_included_files()}
    assert not needed - packed and not own & packed
