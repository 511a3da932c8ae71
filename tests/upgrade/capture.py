"""Writes tests/upgrade/release-7e57476/ from synthetic farms. Only that release's code may run it:

    mkdir old && git archive 7e57476 | tar -x -C old
    git archive $(git log -1 --format=%h tests/upgrade/release-7e57476) tests/upgrade | tar -xC old
    cd old && PYTHONPATH=cli:coordinator:core:node:proto python -m tests.upgrade.capture

`pinned.py` says what the files hold. They are evidence. If a test fails on them, mend the code and
leave them as they are.
"""

import gzip
import json
import os
import re
import shutil
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import windmesh
from tests import outlooks
from tests.clusters import eventually, served_outlook, start_all
from tests.docs.pages import PAGES, ROOT
from tests.upgrade import live, offered, pinned
from tests.upgrade.offered import run
from tests.upgrade.pinned import FARMS, LATE, RELEASE
from windmesh.base.durations import DAY
from windmesh.readings.synthetic import synthetic_set

SPY = Path(__file__).parents[1] / "processes" / "mask_spy"
CALLABLES = {
    "windmesh": "fit load size_reserves compare_methods Runs",
    "windmesh:Model": "error_given actual_marginal forecast_marginal error_marginal joint_pdf "
    "joint_rvs warnings save outlook",
    "windmesh:Distribution": "pdf logpdf cdf ppf quantiles mean support shortfall rvs",
    "windmesh:Outlook": "quantiles reserves scenarios",
    "windmesh.cluster.identity": "tls_name",
    "windmesh.planning.imbalance": "whole_reserves",
    "windmesh.planning.rest": "Outage RestOfSystem",
    "windmesh.planning.scenarios:Scenarios": "draw",
    "windmesh.readings.synthetic": "synthetic_set",
    "windmesh.scoring.evaluation": "backtest",
    "windmesh.scoring.rolling": "rolling_backtest",
}


def equal_farms(count, days):
    """So that any four of them are balanced, and can go on without the fifth."""
    made = synthetic_set(count, days)
    readings = {}
    for site in made.sites:
        series = made.readings[site.name]
        readings[site.name] = replace(
            series, power=(series.power * 100 / site.capacity_mw).round(3)
        )
    sites = tuple(replace(site, capacity_mw=100.0) for site in made.sites)
    return replace(made, sites=sites, readings=readings)


def keep(site, name, members):
    """No private key is kept."""
    unwanted = shutil.ignore_patterns(
        "key.pem", "cert*.pem", "lock", "log.txt", ".gitignore", "*.service", "*.yml"
    )
    for member in members:
        shutil.copytree(site / member, RELEASE / name / member, ignore=unwanted)


def write_stored(scratch):
    agreed = {"deadline_seconds": 600.0, "settle_seconds": 2.0 * DAY, "updates_seconds": 5}
    with mock.patch.object(outlooks, "synthetic_set", equal_farms):
        farms = outlooks.LiveFarms(scratch, farms=5, days=3, components=2, synthetic=True, **agreed)
    site, known = farms.local.folder, farms.present - 7
    others = [farm for farm in FARMS if farm != LATE]
    facts = {
        "without_a_farm": int(farms.times[known]),
        "broke_off": int(farms.times[known + 2]),
        "broke_off_without_a_farm": int(farms.times[known + 3]),
    }

    def served_until(row):
        return served_outlook(local, lambda report: report.actuals_until == farms.times[row])

    def break_off(rows, writers):
        """The farms send their values for one more hour, and die before they store its total."""
        (scratch / "crash").touch()
        farms.write(rows, writers, factor=1.1)
        eventually(lambda: any(local.processes[farm].poll() for farm in FARMS))
        for process in local.processes.values():
            process.kill()
        local.stop(*local.processes)
        (scratch / "crash").unlink()

    farms.write(known)
    spy = {"MASK_SPY": str(scratch), "PYTHONPATH": f"{os.environ['PYTHONPATH']}{os.pathsep}{SPY}"}
    with mock.patch.dict(os.environ, spy), farms.local as local:
        start_all(local)
        run("fit", site / "operator", "--out", RELEASE / "model.json")
        served_until(known)
        time.sleep(6)  # until a round is allowed
        farms.write(known, factor=1.1)
        served_outlook(
            local, lambda r: r.periods[-1].forecast_mw != r.periods[-1].first_forecast_mw
        )
        farms.write(known + 1, others, factor=1.1)
        assert served_until(known + 1).recent[-1].coverage == 0.8
        farms.write(known + 2, factor=1.1)
        assert served_until(known + 2).recent[-1].coverage == 1
        time.sleep(5)  # for the audit trail
        facts["served_at"] = int(time.time())
        served = run("outlook", site / "operator", "--node", "dcc", "--json")
        (RELEASE / "outlook.json").write_text(served)
        keep(site, "backed-up", ["farm-01"])
        break_off(known + 3, FARMS)
        keep(site, "broke-off", [*FARMS, "dcc"])

        start_all(local)
        assert served_until(known + 3).recent[-1].coverage == 1
        break_off(known + 4, others)
        keep(site, "broke-off-without-a-farm", FARMS)

    run("backup", RELEASE / "backed-up/farm-01", RELEASE / "farm-01.zip")
    shutil.rmtree(RELEASE / "backed-up")
    copy = shutil.copytree(RELEASE, scratch / "copy")
    (RELEASE / "times.json").write_text(json.dumps(facts, indent=1) + "\n")
    tables = {name: pinned.contents(copy, name) for name in pinned.READERS}
    (RELEASE / "contents.json.gz").write_bytes(gzip.compress(json.dumps(tables).encode(), mtime=0))


def write_offered(scratch):
    names = [
        f"{owner}{'.' if ':' in owner else ':'}{name}"
        for owner, members in CALLABLES.items()
        for name in members.split()
    ]
    surface = {
        "exports": windmesh.__all__,
        "callables": {name: offered.parameters(name) for name in names},
        "command_line": offered.command_line(),
        "schema": offered.schema(),
    }
    with live.live_cluster(scratch) as running:
        write(RELEASE / "surface.json", surface | live.answers(*running))


def write_manual():
    """Each page's blocks of code, and the example that uses the library."""
    found = {"from_pandas.py": [["python", (ROOT / "examples" / "from_pandas.py").read_text()]]}
    for path in PAGES:
        blocks = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", path.read_text())
        found[path.name] = [block for block in blocks if block[0]]
    write(RELEASE / "manual.json", found)


def write(path, tables):
    """One line for each entry of each table."""

    def lines(table):
        if isinstance(table, list):
            return "[\n" + ",\n".join(f"  {json.dumps(item)}" for item in table) + "\n]"
        entries = (f"  {json.dumps(key)}: {json.dumps(item)}" for key, item in table.items())
        return "{\n" + ",\n".join(entries) + "\n}"

    body = ",\n".join(f"{json.dumps(key)}: {lines(table)}" for key, table in tables.items())
    path.write_text(f"{{\n{body}\n}}\n")


if __name__ == "__main__":
    if not (Path(windmesh.__file__).parent / "aliases.py").exists():
        raise SystemExit(f"This is later code than the release.\n\n{__doc__}")
    RELEASE.mkdir()
    write_manual()
    with tempfile.TemporaryDirectory() as scratch:
        write_stored(Path(scratch, "stored"))
        write_offered(Path(scratch, "offered"))
