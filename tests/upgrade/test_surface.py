"""What the last release offered is still there, unless the changelog names what has gone."""

import json
import pkgutil
import re

import pytest

import windmesh
from tests.docs.pages import PAGES, ROOT
from tests.upgrade import live, offered, pinned

SURFACE = json.loads((pinned.RELEASE / "surface.json").read_text())
CHANGELOG = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")


def unannounced(changed):
    """Those of which the changelog does not quote the last part: the flag, the key or the field."""
    quoted = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`]+)`", CHANGELOG))))
    return [name for name in changed if re.findall(r"[\w-]+", name)[-1] not in quoted]


def test_the_names_that_the_manual_shows_exist():
    text = "".join(path.read_text(encoding="utf-8") for path in PAGES)
    for name in set(re.findall(r"`(windmesh(?:\.(?!v1)\w+)+)", text)):
        assert pkgutil.resolve_name(name)
    assert all(hasattr(windmesh, name) for name in SURFACE["exports"])
    assert issubclass(windmesh.InputError, ValueError)
    for name, then in SURFACE["callables"].items():
        now = offered.parameters(name)
        assert {argument: now.get(argument) for argument in then} == then, name
        assert all("default" in now[new] for new in now.keys() - then.keys()), name


def test_commands_keep_their_flags():
    now = offered.command_line()
    assert unannounced(SURFACE["command_line"].keys() - now.keys()) == []


def test_stored_messages_and_control_keep_their_field_numbers():
    now = offered.schema()
    changed = {
        name: now.get(name) for name, was in SURFACE["schema"].items() if now.get(name) != was
    }
    assert changed == {
        "windmesh.v1.DataHealth.waiting": None,
        "windmesh.v1.MemberStatus.problems": None,
        "windmesh.v1.Standing.inherited_until": None,
    }


@pytest.mark.slow
def test_routes_metrics_json_keys_and_columns_stay(tmp_path):
    with live.live_cluster(tmp_path) as running:
        now = live.answers(*running)
    for route, then in SURFACE["routes"].items():
        assert then.items() <= now["routes"][route].items(), route
    assert unannounced(SURFACE["metrics"].keys() - now["metrics"].keys()) == []
    keys = SURFACE["json"].items()
    lost = [k for k, kind in keys if k not in now["json"] or kind not in (None, now["json"][k])]
    assert unannounced(lost) == []
    for table in ("reserve_columns", "outlook_columns"):
        assert now[table][: len(SURFACE[table])] == SURFACE[table]
