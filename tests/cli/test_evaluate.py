"""`evaluate --gate`, its report, and the step."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from windmesh.data.series import Series
from windmesh.readings.sets import write_series, write_set
from windmesh.readings.synthetic import synthetic_set

QUICK = ("--train-days", 3, "--components", 2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three farms with quarter hours, and their total."""
    farms, folder = synthetic_set(3, days=6), tmp_path_factory.mktemp("data") / "<b>north"

    def quarters(series):
        times = np.arange(series.times[0], series.times[-1] + 3600, 900)
        power = np.column_stack([np.interp(times, series.times, mw) for mw in series.power.T])
        return Series(times, power, 900)

    farms = replace(farms, readings={n: quarters(s) for n, s in farms.readings.items()})
    write_set(farms, folder)
    write_series(farms.total(), folder.parent / f"{farms.capacity_mw:g}.csv")
    return folder


def test_a_set_and_the_file_of_its_totals_buy_the_same_at_a_gate(run, folder):
    [totals] = folder.parent.glob("*.csv")
    options = ["--gate", "08:00", "--zone", "Europe/Oslo", "--block", "4h", "--price", 12, *QUICK]
    of_set, of_file = (
        json.loads(run("evaluate", *data, *options, "--json").stdout)
        for data in ([folder], [totals, "--capacity", totals.stem])
    )
    assert [lead["lead_hours"] for lead in of_set["leads"]] == [1, 4]
    assert [one["name"] for one in of_set["methods"]] == ["windmesh", "fixed", "by_forecast"]
    for one, other in zip(of_set["methods"], of_file["methods"], strict=True):
        for key in ("up_mw", "down_mw", "up_ran_out", "down_ran_out", "saving_mw"):
            assert one[key] == pytest.approx(other[key], rel=1e-5)
        assert one["cost_per_year"] == pytest.approx((one["up_mw"] + one["down_mw"]) * 12 * 8760)
        assert one["saving_per_year"] == pytest.approx(one["saving_mw"] * 12 * 8760)


def test_the_report_needs_no_other_file_and_says_what_the_terminal_says(run, folder, tmp_path):
    page = tmp_path / "report.html"
    said = run("evaluate", folder, "--gate", "8:00", *QUICK, "--report", page).stdout
    html = page.read_text(encoding="utf-8")
    headline = re.search(r"windmesh held [^.]*\.\d+ MW \(\d+%\) (less|more)", said)[0]
    assert f"Buying a day ahead, {headline}" in html
    assert "&lt;b&gt;north" in html and "is synthetic" in html and "too short to tell" in html
    sources = re.findall(r'(?:src|href)="(.{5})', html)
    assert sources == ["data:"] * 8 and "<script" not in html


@pytest.mark.parametrize("mode", [[], ["--rolling"], ["--gate", "08:00"]])
def test_it_says_when_readings_were_averaged_and_can_keep_them_apart(run, folder, mode):
    hours, quarters = (
        json.loads(run("evaluate", folder, *mode, *QUICK, *step, "--json").stdout)
        for step in ([], ["--step-minutes", 15])
    )
    assert "--step-minutes 15" in hours["warnings"][0]
    assert "averaged" not in str(quarters["warnings"])
    if mode:
        assert (hours["step_seconds"], quarters["step_seconds"]) == (3600, 900)
    else:
        assert quarters["test_samples"] == 4 * hours["test_samples"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--gate 25:00", "such as 08:00"),
        ("--gate 08:00 --zone Mars", "no time zone"),
        ("--gate 08:00 --block 5h", "must divide a day"),
        ("--gate 08:00 --block 0.5s", "must divide a day"),
        ("--gate 08:00 --block 4", "with a unit"),
        ("--gate 08:00 --price nan", "--price is"),
        ("--gate 08:00 --confidence 99", "such as 0.99"),
        ("--gate 08:00 --report totals.csv", "ends in .html"),
        ("--gate 08:00 --report absent/report.html", "can't write the report"),
        ("--block 4h", "belong to --gate"),
        ("--price 12", "belong to --rolling and --gate"),
        ("--step-minutes 7", "divide a day"),
        ("--step-minutes 5", "comes every 15 min"),
    ],
)
def test_bad_options_are_named(run, folder, options, words):
    result = run("evaluate", folder, *QUICK, *options.split())
    assert result.exit_code == 2 and words in " ".join(result.stderr.split())
