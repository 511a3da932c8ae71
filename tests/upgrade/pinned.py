"""What the installed code reads from the files that release 0.3 stored, as plain data.

Five synthetic farms of 100 MW ran with `outlook`, `deadline` and `updates`. They fitted a model,
and summed a round of later forecasts. `times.json` gives the hours of what came next:

1. `without_a_farm` was summed without farm-05, and the hour after it with all five.
2. At `served_at` the DCC served `outlook.json`, and farm-01 was backed up to `farm-01.zip`.
3. All five sent their values for `broke_off`, and died before any had stored the total. That left
   the folders in `broke-off/`.
4. They started again, and finished that sum. Then four sent theirs for `broke_off_without_a_farm`
   to a sum without farm-05, and died in the same way. That left `broke-off-without-a-farm/`.
"""

import csv
from pathlib import Path

from tests.upgrade import live, stored
from tests.upgrade.offered import run
from windmesh.base.durations import HOUR
from windmesh.cluster.member import load_settings
from windmesh.ledger.entries import Key, Quantity
from windmesh_node.store.state import open_state

RELEASE = Path(__file__).parent / "release-7e57476"
FARMS, LATE = ("farm-01", "farm-02", "farm-03", "farm-04", "farm-05"), "farm-05"


def farm(folder):
    """Its stores, its rounds, and every value that it released, as its owner sees them."""
    held = live.state(folder)
    with open_state(folder / "state", True, load_settings(folder).cluster) as (store, record):
        ledger, released = store.load_ledger(HOUR), record.read(HOUR)
    latest = ledger[Key(step_seconds=HOUR, quantity=Quantity.FORECAST, round=ledger.last_round)]
    receipt = csv.DictReader(run("report", folder, "--released", "--csv").splitlines())
    return held | {
        "round": live.entries(latest) | {"at": ledger.last_round, "issued": latest.issued},
        "released_in_rounds": live.entries(released.rounds),
        "restored": released.standing.restored,
        "receipt": list(receipt),
    }


def backup(path):
    folder = path.parent / "restored"
    if not folder.exists():
        run("backup", folder, path, "--restore")
    return farm(folder)


READERS = {
    "model.json": live.READERS["model.json"],
    "broke-off/farm-01/cluster.toml": stored.cluster,
    "broke-off/farm-01/member.toml": lambda path: stored.member(path.parent),
    "broke-off/dcc": live.state,
    "broke-off/farm-01": farm,
    "broke-off/farm-05": farm,
    "broke-off-without-a-farm/farm-01": farm,
    "farm-01.zip": backup,
}


def contents(folder, name):
    return stored.plain(READERS[name](folder / name))
