"""Files that the release wrote must open whole: each value that it read, today's code reads."""

import json
import shutil

import pytest

import windmesh
from tests.upgrade import stored
from tests.upgrade.stored import RELEASE

CONTENTS = json.loads((RELEASE / "contents.json").read_text())


def losses(then, now, path=""):
    """Where `now` lacks or has changed something of `then`. It may have more keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key in now:
                yield from losses(value, now[key], f"{path}.{key}")
            else:
                yield f"{path}.{key} is gone"
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from losses(*pair, f"{path}[{index}]")
    elif then != now:
        yield f"{path} was {then!r}, and is {now!r}"


@pytest.fixture
def files(tmp_path):
    """A copy, because opening a state folder may migrate it."""
    return shutil.copytree(RELEASE, tmp_path / "release")


@pytest.mark.parametrize("name", CONTENTS)
def test_it_opens_whole_and_again_after_that(files, name):
    for _ in range(2):
        assert list(losses(CONTENTS[name], stored.contents(files, name))) == []


def test_a_model_that_is_saved_again_keeps_every_key(files):
    windmesh.load(files / "model.json").save(files / "again.json")
    then, now = (json.loads((files / name).read_text()) for name in ("model.json", "again.json"))
    assert list(losses(then, now)) == []


def test_the_comparison_allows_additions_and_nothing_else():
    then = {"a": [{"b": 1}], "c": None}
    assert not list(losses(then, {"a": [{"b": 1, "new": 2}], "c": None, "newer": 3}))
    for now in ({"a": [{"b": 1}]}, then | {"a": []}, then | {"a": [{"b": 2}]}, then | {"a": 1}):
        assert len(list(losses(then, now))) == 1
