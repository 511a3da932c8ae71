"""The guides for newcomers, the control room and owners, with their commands as printed."""

import os
import re
import shlex
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest

from windmesh.base.durations import HOUR
from windmesh.data.series import iso_time

DOCS = Path(__file__).parents[2] / "docs"
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "no_proxy": "127.0.0.1",
}


def blocks(page, language):
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
    found = re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    return [block for kind, block in found if kind == language]


def run(script, folder):
    options = {"capture_output": True, "text": True, "stdin": subprocess.DEVNULL, "timeout": 300}
    result = subprocess.run(["sh", "-ec", script], cwd=folder, env=ENVIRONMENT, **options)
    assert result.returncode == 0, script + result.stdout + result.stderr
    return result.stdout


def shape(text):
    """Figures, times and the tables' widths change from run to run."""
    return re.sub(r"\s+", " ", re.sub(r"\d[\d.,]*|─+", "#", text)).strip()


def assert_shown_as_printed(page, output):
    for line in blocks(page, "")[0].splitlines():
        assert line == "..." or shape(line) in shape(output), output


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The reader's folder, the page's address, and what the first commands printed."""
    folder = tmp_path_factory.mktemp("reader")
    start, first_commands = blocks("try-it", "sh")[:2]
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(shlex.split(start), cwd=folder, env=ENVIRONMENT, **options) as process:
        try:
            said = ""
            while not (page := re.search(r"http://(\S+) .*dcc", said)):
                line = process.stderr.readline()
                assert line, said
                said += line
            yield folder, page[1], run(first_commands, folder)
        finally:
            process.terminate()
            process.communicate(timeout=60)


@pytest.mark.slow
def test_try_it(demo):
    assert_shown_as_printed("try-it", demo[2])


@pytest.mark.slow
def test_get_tomorrows_reserves(demo):
    folder, address, _ = demo
    past = np.random.default_rng(0).normal(0, 150, 2400)
    rows = [f"{iso_time(1_700_002_800 + hour * HOUR)},{mw:.1f}\n" for hour, mw in enumerate(past)]
    (folder / "past.csv").write_text("timestamp,imbalance_mw\n" + "".join(rows))
    (folder / "totals.csv").write_text(blocks("reserves", "csv")[0])
    script = "".join(blocks("reserves", "sh")).replace("127.0.0.1:8080", address)
    output = run(re.sub(r'--at ".*?"', f"--at {iso_time(int(time.time()))}", script), folder)

    assert_shown_as_printed("reserves", output)
    for words in ("timestamp,end,up_mw", "wind's up", "as served by dcc", "empirical"):
        assert words in output
    scenarios = (folder / "scenarios.csv").read_text().splitlines()[1:]
    assert len({row.split(",")[0] for row in scenarios}) == 10
    assert (folder / "outlook.png").is_file()


@pytest.mark.slow
def test_connect_a_farm(demo):
    folder = demo[0]
    (folder / "site/farm-01/scada.csv").write_text(blocks("farm", "csv")[0])
    check, *others = blocks("farm", "sh")
    before = (member_file := folder / "site/farm-01/member.toml").read_text()
    assert "mean actual 29.37 MW" in run(check, folder)
    saved, shown = map(tomllib.loads, (member_file.read_text(), blocks("farm", "toml")[0]))
    assert saved["data"] == shown["data"]
    member_file.write_text(before)  # the rest of the page needs the demo's readings

    assert_shown_as_printed("farm", run("".join(others), folder))
    assert (folder / "new" / "farm-01" / "state" / "privacy.db").is_file()


@pytest.mark.slow
def test_what_others_learn(demo):
    folder = demo[0]
    run("".join(blocks("privacy", "sh")), folder)
    assert_shown_as_printed("privacy", (folder / "receipt.txt").read_text())
    assert ",all_farms," in (folder / "released.csv").read_text()


def test_the_library_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("try-it", "python")), names)
    assert len(names["outlook"].times) == 24
    assert "empirical" in capsys.readouterr().out
    assert (tmp_path / "model.json").is_file()
