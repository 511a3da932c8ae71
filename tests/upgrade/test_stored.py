"""Files that a release wrote must open whole: each value that it read, today's code reads."""

import gzip
import json
import shutil

import pytest

import windmesh
from tests.upgrade import live, offered, stored
from tests.upgrade.stored import RELEASE, losses
from windmesh_cli.administrator.doctor_checks.findings import Level
from windmesh_cli.administrator.doctor_checks.folder import Folder
from windmesh_cli.analyst.reproduction.page import render

CONTENTS = json.loads((RELEASE / "contents.json").read_text())
LIVE_CONTENTS = json.loads((live.RELEASE / "contents.json").read_text())


@pytest.mark.parametrize("name", CONTENTS)
def test_it_opens_whole_and_again_after_that(files, name):
    for _ in range(2):
        assert list(losses(CONTENTS[name], stored.contents(files, name))) == []


@pytest.mark.parametrize("name", LIVE_CONTENTS)
def test_the_folder_of_a_live_member_opens_whole_and_again_after_that(tmp_path, name):
    files = shutil.copytree(live.RELEASE, tmp_path / "release")
    for _ in range(2):
        assert list(losses(LIVE_CONTENTS[name], live.contents(files, name))) == []


def test_doctor_finds_no_fault_with_the_state_and_leaves_it_for_an_old_node(files):
    def state(root):
        return {path.name: path.read_bytes() for path in (root / "site/farm-01/state").iterdir()}

    findings = list(Folder(files / "site/farm-01").examine())
    for subject in ("state", "privacy record"):
        assert [found.level for found in findings if found.subject == subject][-1] is Level.OK
    assert state(files) == state(RELEASE)


def test_a_model_that_is_saved_again_keeps_every_key(files):
    windmesh.load(files / "model.json").save(files / "again.json")
    then, now = (json.loads((files / name).read_text()) for name in ("model.json", "again.json"))
    assert list(losses(then, now)) == []


@pytest.mark.slow
def test_the_results_of_a_study_still_render_and_new_ones_have_all_their_keys(tmp_path):
    then = json.loads(gzip.decompress((RELEASE / "results.json.gz").read_bytes()))
    assert "Any farm can stand in for the DCC." in render(then)
    now = offered.json_keys(json.loads(offered.study(tmp_path)), "")
    assert [key for key in offered.json_keys(then, "") if key not in now] == []


def test_the_comparison_allows_additions_and_nothing_else():
    then = {"a": [{"b": 1}], "c": None}
    assert not list(losses(then, {"a": [{"b": 1, "new": 2}], "c": None, "newer": 3}))
    for now in ({"a": [{"b": 1}]}, then | {"a": []}, then | {"a": [{"b": 2}]}, then | {"a": 1}):
        assert len(list(losses(then, now))) == 1
