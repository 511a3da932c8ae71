"""`windmesh --help`."""

import pkgutil
import subprocess
import sys

import pytest

from windmesh_cli import commands
from windmesh_cli.main import COMMANDS


@pytest.fixture(scope="module")
def shown():
    line = [sys.executable, "-X", "importtime", "-m", "windmesh_cli", "--help"]
    return subprocess.run(line, capture_output=True, text=True, check=True)


def test_it_starts_without_numpy(shown):
    assert "click" in shown.stderr and "numpy" not in shown.stderr


def test_it_lists_every_command_once_on_one_line(shown):
    summaries = [pair for section in COMMANDS.values() for pair in section.items()]
    modules = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    assert sorted(name for name, _ in summaries) == sorted(modules)
    assert set(summaries) <= {tuple(line.split(None, 1)) for line in shown.stdout.splitlines()}


def test_the_control_rooms_commands_come_before_those_for_setting_up(shown):
    places = [shown.stdout.index(f"\n  {name} ") for name in ("demo", "outlook", "confirm", "init")]
    assert places == sorted(places)
