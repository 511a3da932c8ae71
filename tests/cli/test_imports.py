"""Imports are most of a short command's time, so each takes only what it needs."""

import subprocess
import sys

import pytest

SLOW_TO_IMPORT = {
    *("matplotlib", "numpy.random", "rich.console", "scipy", "windmesh.model.outlook"),
    *("windmesh.protocol.machine", "windmesh.readings.formats", "windmesh.scoring.evaluation"),
    "zoneinfo",
}


def imported_by(*modules):
    program = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", program], text=True).split())


def test_the_help_needs_no_numpy():
    assert "numpy" not in imported_by("windmesh_cli.main")


@pytest.mark.parametrize("name", ["status", "outlook"])
def test_asking_a_node_needs_neither_the_protocol_nor_the_reader(name):
    found = imported_by(f"windmesh_cli.control_room.{name}", "windmesh_proto.client")
    assert found & SLOW_TO_IMPORT == set()


def test_the_status_needs_no_outlook():
    assert "windmesh.planning.report" not in imported_by("windmesh_cli.control_room.status")
