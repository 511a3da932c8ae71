"""Version 1 of `watch.json`, written out here so that a later windmesh must still open it."""

from windmesh.readings.health.faults import Fault
from windmesh.readings.health.stored import load_memory
from windmesh.readings.health.watch import HeldStretch, RunningMean, WatchMemory

VERSION_1 = """{"version": 1, "running_mean": {"period": 7200, "actual": 4.5, "distrust": 2},
"held": [{"fault": "actual", "rows": [[3600, 0.0, 31.25]], "is_remnant": true}]}"""


def test_it_opens_whole(tmp_path):
    (tmp_path / "watch.json").write_text(VERSION_1)
    held = HeldStretch(Fault.ACTUAL, ((3600, 0.0, 31.25),), is_remnant=True)
    assert load_memory(tmp_path) == WatchMemory(RunningMean(7200, 4.5, 2), (held,))
