"""What release 0.3 stored opens whole, and its farms go on from where they were."""

import gzip
import json
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from tests.upgrade import pinned
from tests.upgrade.pinned import FARMS, LATE, RELEASE
from tests.upgrade.stored import losses
from windmesh.base.durations import HOUR
from windmesh.cluster.file import read_cluster
from windmesh.data.json_form import to_json
from windmesh.data.series import Series
from windmesh.planning.report import OutlookRequest
from windmesh.simulation.network import Network
from windmesh_node.outlook.trail import past_outlook
from windmesh_node.store.state import open_state

CONTENTS = json.loads(gzip.decompress((RELEASE / "contents.json.gz").read_bytes()))
TIMES = json.loads((RELEASE / "times.json").read_text())


@pytest.mark.parametrize("name", CONTENTS)
def test_it_opens_whole_and_again_after_that(files, name):
    for _ in range(2):
        assert list(losses(CONTENTS[name], pinned.contents(files, name))) == []


def test_the_audit_trail_gives_the_outlook_that_was_served(files):
    served, moment = json.loads((files / "outlook.json").read_text()), TIMES["served_at"]
    state = files / "broke-off" / "dcc" / "state"
    replayed = to_json(past_outlook(state, "dcc", OutlookRequest(at=moment), False, moment))
    assert "differ from those" not in str(replayed["warnings"])
    assert len(served["periods"]) > 36
    for then, now in zip(served["periods"], replayed["periods"], strict=True):
        for key in ("forecast_mw", "up_mw", "down_mw"):
            assert now[key] == pytest.approx(then[key], abs=1e-4)
    assert list(losses(served["recent"], replayed["recent"])) == []
    assert 0.8 in [total["coverage"] for total in replayed["recent"]]


def readings(folder):
    """The farm's file, with the actuals that it lacks until the last sum that broke off."""
    table = np.genfromtxt(folder / "readings.csv", delimiter=",", skip_header=1, dtype=str)
    times = np.char.rstrip(table[:, 0], "Z").astype("datetime64[s]").astype(np.int64)
    power = np.where(table[:, 1:] == "", "nan", table[:, 1:]).astype(float)
    is_due = (times <= TIMES["broke_off_without_a_farm"]) & np.isnan(power[:, 0])
    power[is_due, 0] = 20.0
    return Series(times, power)


@contextmanager
def resumed(site):
    """The in-memory network, after its farms have run for a while on these folders' state."""
    cluster = read_cluster(site / "farm-01" / "cluster.toml")
    own = {farm: readings(site / farm) for farm in FARMS}
    network = Network(cluster, own, now=TIMES["served_at"] + 60)
    with ExitStack() as stack:
        for farm in FARMS:
            state = open_state(site / farm / "state", True, cluster)
            network.stores[farm], record = stack.enter_context(state)
            network.privacy[farm] = replace(network.privacy[farm], record=record)
        network.start().run(120)
        yield network


def test_a_sum_that_broke_off_is_finished(files):
    hour = TIMES["broke_off"]
    with resumed(files / "broke-off") as network:
        errors = network.stores[LATE].load_ledger(HOUR).book.error
        [(actual, forecast)] = sum(
            s.between(hour, hour + 1).power for s in network.readings.values()
        )
    assert errors.watts[errors.times == hour] / 1e6 == pytest.approx([actual - forecast])


def test_no_farm_sends_more_for_the_periods_that_were_released_without_one(files):
    """A second total, with the late farm, would differ from the first by that farm's error."""
    site = files / "broke-off-without-a-farm"
    hours = np.array([TIMES["without_a_farm"], TIMES["broke_off_without_a_farm"]], "datetime64[s]")
    with resumed(site):
        pass
    for farm in FARMS:
        sets = [
            row["farms"]
            for row in pinned.farm(site / farm)["receipt"]
            if row["quantity"] == "error" and np.datetime64(row["period"].rstrip("Z")) in hours
        ]
        assert set(sets) == (set() if farm == LATE else {";".join(FARMS[:4])})
