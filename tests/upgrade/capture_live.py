"""Writes tests/upgrade/release-41f62c5/ from synthetic farms. Only that release's code may run it:

    mkdir old && git archive 41f62c5 | tar -x -C old
    git archive $(git log -1 --format=%h tests/upgrade/release-41f62c5) tests/upgrade | tar -xC old
    cd old && PYTHONPATH=cli:coordinator:core:node:proto python -m tests.upgrade.capture_live

The files are evidence. If a test fails on them, mend the code and leave them as they are.
"""

import asyncio
import shutil
import tempfile
import time
from pathlib import Path

import windmesh
from tests.clusters import eventually, start_all
from tests.outlooks import LiveFarms, state_no_reserve
from tests.upgrade import capture, live
from tests.upgrade.live import RELEASE
from tests.upgrade.offered import run
from windmesh.data.periods import Periods
from windmesh.data.series import iso_time
from windmesh.readings.health.confirmations import save_confirmed

CALLABLES = capture.CALLABLES | {
    "windmesh:Outlook": "quantiles reserves scenarios",
    "windmesh.scoring.rolling": "rolling_backtest",
}
CALLABLES["windmesh:Model"] += " outlook"
KEPT = {
    "farm-01": (
        *("readings.csv", "accepted.json", "state/state.db", "state/privacy.db"),
        *("state/roster.json", "state/confirmed.json"),
    ),
    "dcc": ("state/state.db", "state/outlook.db", "state/roster.json"),
}


def write_stored(scratch):
    farms = LiveFarms(scratch, components=2, synthetic=True)
    state_no_reserve(farms, "dcc", 30)
    with farms.local as local:
        site, operator = local.folder, local.folder / "operator"
        start_all(local)
        run("fit", operator)

        text = (site / "cluster.toml").read_text()
        (site / "cluster.toml").write_text(text.replace("# settle_after", "settle_after"))
        run("publish", site)
        for farm in local.cluster.farms:
            eventually(lambda farm=farm: (site / farm / "state/roster.json").exists())
            run("accept", site / farm, "--yes")
        eventually(
            lambda: all(asyncio.run(local.client.status(n)).roster for n in local.cluster.members)
        )
        asyncio.run(local.ready())

        def span(first, end):
            return "--from", iso_time(farms.times[first]), "--to", iso_time(farms.times[end])

        farms.set.readings["farm-01"].power[10:14] *= 0.9
        farms.write(farms.present)
        farms.write(farms.present, ["farm-04"], ahead=40)
        run("correct", site / "farm-01", *span(10, 12), "--yes")
        run("exclude", operator, *span(30, 36))
        run("fit", operator, "--out", RELEASE / "model.json")
        run("model", operator, "--hold")
        save_confirmed(site / "farm-01/state", Periods.between(*farms.times[[50, 60]].tolist()))
        time.sleep(3)  # for the track record
    for name, files in KEPT.items():
        (RELEASE / "site" / name / "state").mkdir(parents=True, exist_ok=True)
        for file in ("cluster.toml", "member.toml", "authority.pem", *files):
            shutil.copyfile(site / name / file, RELEASE / "site" / name / file)
    copy = shutil.copytree(RELEASE, scratch / "copy")
    tables = {name: live.contents(copy, name) for name in live.READERS}
    capture.write(RELEASE / "contents.json", tables)


def write_offered(scratch):
    with live.live_cluster(scratch) as running:
        answers = live.answers(*running)
    capture.write(RELEASE / "surface.json", capture.surface(CALLABLES, live.results()) | answers)


if __name__ == "__main__":
    if (Path(windmesh.__file__).parent / "ledger").exists():
        raise SystemExit(f"This is later code than the release.\n\n{__doc__}")
    RELEASE.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        write_stored(Path(scratch, "stored"))
        write_offered(Path(scratch, "offered"))
