"""A stored audit trail gives the reserves that were served from it, in every later version.

stored/NAME/ holds a trail of synthetic farms, and what version NAME served. Never write one again.
To add the present version's:

    python -m tests.node.test_stored_trail tests/node/stored/NAME
"""

import json
import shutil
import sys
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import windmesh
from tests.node.test_outlooks import Node
from tests.planning.totals import NOW
from windmesh.base.durations import HOUR
from windmesh.data.series import iso_time
from windmesh.planning.report import OutlookRequest
from windmesh.planning.rest import Outage
from windmesh.planning.totals import LateFarm
from windmesh.readings.source import Source
from windmesh.readings.synthetic import synthetic_set
from windmesh.settings.system import SystemSettings
from windmesh_node.outlook.track_store import TRACK_FILE
from windmesh_node.outlook.trail import past_outlook

STORED = sorted((Path(__file__).parent / "stored").glob("*"))
# Whether each covers the node's own [system].
REQUESTS = {
    False: {},
    True: {"confidence": 0.999, "block_seconds": 4 * HOUR, "zone": "CET", "day": "tomorrow"},
}


def figures(report):
    rows = [*report.periods[::4], *report.blocks]
    return [round(mw, 6) for row in rows for mw in (row.up_mw, row.down_mw)] + [
        *(round(period.forecast_mw, 6) for period in report.periods[::4]),
        *(score.periods for score in report.track_record),
        len(report.periods),
    ]


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_a_stored_trail_gives_what_was_served(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "state")
    answers = json.loads((folder / "answers.json").read_text())
    for moment, own, served in answers:
        report = past_outlook(
            folder, "dcc", OutlookRequest(**REQUESTS[own], at=moment), own, moment
        )
        assert figures(report) == pytest.approx(served, abs=1e-4)
        assert "differ from those" not in str(report.warnings)
    first = past_outlook(folder, "dcc", OutlookRequest(at=answers[0][0]), False, answers[0][0])
    assert len(first.outcomes) == 3


def with_other_fleet(totals, factor, from_row):
    factors = np.where(np.arange(len(totals.mw)) >= from_row, factor, 1)
    return replace(totals, mw=totals.mw * factors, capacity_mw=totals.capacity_mw * factors)


def store(folder):
    """Plain totals, a round, a silent farm, a fleet that changes, and old actuals after a refit."""
    farms, past = synthetic_set(days=40), folder / "past.csv"
    total, imbalances = farms.total(), np.random.default_rng(0).normal(0, 30, 1000).round()
    models = [
        windmesh.fit(*total.power[:rows].T, farms.capacity_mw, times=total.times[:rows])
        for rows in (NOW, 100)
    ]
    folder.mkdir(parents=True)
    past.write_text(
        "timestamp,imbalance_mw\n"
        + "".join(f"{iso_time(h * HOUR)},{mw}\n" for h, mw in enumerate(imbalances))
    )
    node, answers = Node(farms, models[0], folder), []
    node.member.system = SystemSettings(
        imbalance=Source(past), outages=(Outage(200, 0.002),), floor_mw=50
    )
    node.restart()

    def ask():
        for own, report in ((False, node.outlooks.report), (True, node.outlooks.own_report)):
            served = report(OutlookRequest(**REQUESTS[own]))
            answers.append([served.served_at, own, figures(served)])

    node.at(NOW)
    ask()
    node.at(NOW + 1, revision_mw=20)
    ask()
    node.at(NOW + 3, scaled=0.8)
    ask()
    totals = node.gossip.totals
    node.gossip.totals = replace(totals, late=(LateFarm("farm-01", 200.0, "farm_down"),))
    ask()
    # A farm joins or leaves within the outlook, or has done so since the latest actual.
    for factor, row in product((1.6, 0.7), (90, 70)):
        node.at(NOW + 4, known=NOW + 3, revision_mw=5)
        totals = node.gossip.totals
        changed = {
            name: with_other_fleet(getattr(totals, name), factor, row)
            for name in ("forecast", "error", "latest")
        }
        node.gossip.totals = replace(totals, **changed)
        ask()
    node.gossip.record.model = models[1]
    node.at(NOW + 9, known=NOW + 3)
    ask()
    past.unlink()
    (folder / TRACK_FILE).unlink()
    (folder / "answers.json").write_text("[\n" + ",\n".join(map(json.dumps, answers)) + "\n]\n")


if __name__ == "__main__":
    store(Path(sys.argv[1]))
