"""`windmesh --help`."""

import subprocess
import sys
from pathlib import Path

import pytest

import windmesh_cli
from windmesh_cli.main import COMMANDS


@pytest.fixture(scope="module")
def shown():
    line = [sys.executable, "-X", "importtime", "-m", "windmesh_cli", "--help"]
    return subprocess.run(line, capture_output=True, text=True, check=True)


def test_it_starts_without_numpy(shown):
    assert "click" in shown.stderr and "numpy" not in shown.stderr


def test_it_lists_every_command_once_on_one_line(shown):
    summaries = [pair for section in COMMANDS.values() for pair in section.items()]
    root = Path(windmesh_cli.__file__).parent
    files = [file for package in COMMANDS for file in (root / package).glob("*.py")]
    defined = [(f.parent.name, f.stem) for f in files if "\ndef command(" in f.read_text("utf-8")]
    listed = [(package, name) for package in COMMANDS for name in COMMANDS[package]]
    assert sorted(listed) == sorted(defined)
    assert set(summaries) <= {tuple(line.split(None, 1)) for line in shown.stdout.splitlines()}


def test_the_control_rooms_commands_come_before_those_for_setting_up(shown):
    places = [shown.stdout.index(f"\n  {name} ") for name in ("demo", "outlook", "confirm", "init")]
    assert places == sorted(places)
