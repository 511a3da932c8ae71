"""A node's file of past imbalance, when it can't be reached."""

import errno
from pathlib import Path

from windmesh.base.durations import HOUR
from windmesh.base.troubles import Code
from windmesh.cluster.system_settings import SystemSettings
from windmesh.planning.rest import RestOfSystem
from windmesh.readings import Source
from windmesh_node.system_watch import SystemWatch


def test_a_folder_that_may_not_be_listed_is_an_alarm(tmp_path, monkeypatch):
    def refuse(path):
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    monkeypatch.setattr(Path, "iterdir", refuse)  # a folder's mode would not stop root
    watch = SystemWatch(SystemSettings(RestOfSystem(floor_mw=300), Source(tmp_path)))
    for _ in range(2):
        rest, [warning] = watch.current(HOUR)
        assert rest == RestOfSystem(floor_mw=300) and "are too small" in warning
        assert watch.trouble.code == Code.IMBALANCE
