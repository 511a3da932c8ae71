"""`status` says when every farm's files could serve a finer step."""

import numpy as np
import pytest

from windmesh.cluster.fleet import Cluster
from windmesh.data.series import Series
from windmesh.readings.combine.farm import read_readings
from windmesh.readings.health.assessment import assess
from windmesh.readings.health.summary import DataHealth
from windmesh.readings.sets import write_series
from windmesh.readings.source import Source
from windmesh.readings.synthetic import START, synthetic_set
from windmesh.status.member import MemberStatus
from windmesh.status.overview import overview
from windmesh_cli.control_room.status_text import status_text

CLUSTER = Cluster.of(synthetic_set(3, days=1).sites)


@pytest.mark.parametrize(
    ("minutes", "finest"),
    [
        ((15, 5, 15), 15),
        ((10, 15, 5), 30),
        ((15, 15, 60), None),
        ((15, 20, 5), None),
        ((5, 5), None),
    ],
)
def test_the_finest_step_holds_whole_rows_of_every_farm(tmp_path, minutes, finest):
    survey = dict.fromkeys(CLUSTER.members, "down")
    for name, length in zip(CLUSTER.farms, minutes, strict=False):
        times = START + 60 * length * np.arange(48)
        write_series(
            Series(times, np.random.default_rng(0).uniform(5, 9, (48, 2))), tmp_path / "a.csv"
        )
        readings = read_readings([Source(tmp_path / "a.csv")], capacity_mw=10)
        health = DataHealth.of(assess(readings, 10, times[-1] + 3600))
        survey[name] = MemberStatus(name, (), None, None, "", CLUSTER.fingerprint, 0, data=health)
    view = overview(CLUSTER, survey)
    assert view["finer_step_seconds"] == (finest and 60 * finest)
    assert (f"finer step, down to {finest}min" in status_text(CLUSTER, view)) == bool(finest)
