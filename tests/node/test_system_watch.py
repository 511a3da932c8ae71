"""A node's file of past imbalance, when it can't be reached."""

import errno
from pathlib import Path

from windmesh.base.durations import HOUR
from windmesh.base.troubles import Code
from windmesh.planning.rest import RestOfSystem
from windmesh.readings.source import Source
from windmesh.settings.system import SystemSettings
from windmesh_node.outlook.system_watch import SystemWatch


def test_a_folder_that_may_not_be_listed_is_an_alarm(tmp_path, monkeypatch):
    def refuse(path):
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    monkeypatch.setattr(Path, "iterdir", refuse)  # a folder's mode would not stop root
    watch = SystemWatch(SystemSettings(imbalance=Source(tmp_path), floor_mw=300))
    for _ in range(2):
        rest, [warning] = watch.current(HOUR)
        assert rest == RestOfSystem(floor_mw=300) and "are too small" in warning
        assert watch.trouble.code == Code.IMBALANCE
