"""Writes tests/upgrade/release/ from synthetic farms. Only the release's own code may run it:

    mkdir old && git archive 910549c | tar -x -C old
    git archive $(git log -1 --format=%h tests/upgrade/release) tests/upgrade | tar -x -C old
    cd old && PYTHONPATH=cli:coordinator:core:node:proto python -m tests.upgrade.capture

The files are evidence. If a test fails on them, mend the code and leave them as they are.
"""

import gzip
import json
import shutil
import tempfile
from pathlib import Path

import windmesh
from tests.clusters import make_cluster, start_all
from tests.upgrade import offered, stored
from tests.upgrade.offered import run
from tests.upgrade.stored import RELEASE
from windmesh.synthetic import synthetic_set

PACKAGES = ("windmesh", "windmesh_proto", "windmesh_node", "windmesh_coordinator", "windmesh_cli")
CALLABLES = {
    "windmesh": "fit load size_reserves",
    "windmesh:Model": "error_given actual_marginal forecast_marginal error_marginal joint_pdf "
    "joint_rvs warnings accepts extrapolates save to_json from_json",
    "windmesh:Distribution": "pdf logpdf cdf ppf quantiles mean support shortfall rvs",
    "windmesh.evaluation": "backtest",
    "windmesh.identity": "tls_name",
    "windmesh.prior": "Prior",
    "windmesh.reserve": "quantile_gap",
    "windmesh.series": "Series",
    "windmesh.sets": "write_set",
    "windmesh.synthetic": "synthetic_set",
}
PRIOR = {
    "format": "windmesh-prior/1",
    "v": [3.0, 4.0],
    "lambda": [[0.2, 0.25], [0.7, 0.65]],
    "tau": [2.0, 3.0],
    "alpha": [5.0, 6.0],
    "sigma": [[[0.06, 0.04], [0.04, 0.05]], [[0.09, 0.07], [0.07, 0.08]]],
}


def write_stored(scratch):
    (RELEASE / "prior.json").write_text(json.dumps(PRIOR) + "\n")
    farm_set = synthetic_set(4, days=5)
    with make_cluster(scratch, farm_set, components=2, allow_paper=True, synthetic=True) as local:
        gappy = local.folder / "farm-02" / "readings.csv"
        rows = gappy.read_text().splitlines(keepends=True)
        gappy.write_text("".join(rows[:11] + rows[14:]))
        start_all(local)
        fit = ("fit", local.folder / "operator")
        run(*fit, "--to", "2025-01-03", "--out", RELEASE / "model.json")
        paper = ("--method", "paper", "--rate", 0.1, "--max-iterations", 5, "--tolerance", 1e-3)
        run(*fit, "--days", 2, "--prior", RELEASE / "prior.json", *paper)
        local.stop("dcc")  # so that it keeps this job, and the farms the next
        prior = ("--prior", RELEASE / "model.json", "--prior-strength", 12)
        span = ("--from", "2025-01-03", "--to", "2025-01-05")
        run(*fit, "--without", "farm-04", *span, *prior, "--tolerance", 1e-6, "--pace", 0.001)
    for name, files in {
        "farm-01": ("readings.csv", "state/state.db", "state/privacy.db"),
        "dcc": ("state/state.db",),
    }.items():
        (RELEASE / "site" / name / "state").mkdir(parents=True, exist_ok=True)
        for file in ("cluster.toml", "member.toml", *files):
            shutil.copyfile(local.folder / name / file, RELEASE / "site" / name / file)
    copy = shutil.copytree(RELEASE, scratch / "copy")
    tables = {name: stored.contents(copy, name) for name in stored.READERS}
    write(RELEASE / "contents.json", tables)


def surface(callables, results):
    names = [
        f"{owner}{'.' if ':' in owner else ':'}{name}"
        for owner, members in callables.items()
        for name in members.split()
    ]
    source = Path(windmesh.__file__).parents[2]
    modules = [
        ".".join(path.relative_to(source).with_suffix("").parts[1:]).removesuffix(".__init__")
        for package in PACKAGES
        for path in source.glob(f"*/{package}/**/*.py")
    ]
    return {
        "modules": sorted(modules),
        "exports": windmesh.__all__,
        "callables": {name: offered.parameters(name) for name in names},
        "attributes": {kind: offered.attributes(value) for kind, value in results.items()},
        "command_line": offered.command_line(),
        "schema": offered.schema(),
    }


def write_offered(scratch):
    with offered.small_cluster(scratch) as running:
        answers = offered.answers(*running)
    write(RELEASE / "surface.json", surface(CALLABLES, offered.results()) | answers)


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
    if (Path(windmesh.__file__).parent / "aliases.py").exists():
        raise SystemExit(f"This is later code than the release.\n\n{__doc__}")
    with tempfile.TemporaryDirectory() as scratch:
        write_stored(Path(scratch, "stored"))
        write_offered(Path(scratch, "offered"))
        results = offered.study(Path(scratch, "study"))
        (RELEASE / "results.json.gz").write_bytes(gzip.compress(results, mtime=0))
