"""The same data in any form gives the same series."""

import json
import tomllib
from datetime import UTC, datetime

import numpy as np
import pytest
from click.testing import CliRunner

from tests.readings.forms import FORMS, write_form
from windmesh.base.durations import HOUR
from windmesh.data.series import Series
from windmesh.readings.combine.farm import read_readings
from windmesh.settings.source import sources_from_settings
from windmesh_cli.main import cli


@pytest.fixture(scope="module")
def series():
    """Both clock changes of Europe and of America, with gaps."""
    days = [datetime(2023, m, d, tzinfo=UTC) for m, d in ((3, 10), (3, 24), (10, 27), (11, 3))]
    times = np.concatenate([int(day.timestamp()) + HOUR * np.arange(96) for day in days])
    times = np.delete(times, [5, 6, 200])
    return Series(times, np.random.default_rng(1).uniform(-0.5, 100, (len(times), 2)).round(3))


def read_tables(tables, folder):
    sources = sources_from_settings(tomllib.loads(tables)["data"], folder)
    return read_readings(sources, capacity_mw=100)


@pytest.mark.parametrize("form", FORMS)
def test_a_form_reads_back(form, series, tmp_path):
    readings = read_tables(write_form(form, series, tmp_path), tmp_path)
    np.testing.assert_array_equal(readings.series.times, series.times)
    np.testing.assert_allclose(readings.series.power, series.power, rtol=0, atol=1e-9)
    assert readings.warnings == ()


@pytest.mark.parametrize("form", FORMS)
def test_the_settings_that_check_prints_read_the_same(form, series, tmp_path):
    (tmp_path / "member.toml").write_text(write_form(form, series, tmp_path), encoding="utf-8")
    report = json.loads(CliRunner().invoke(cli, ["check", str(tmp_path), "--json"]).stdout)
    readings = read_tables(report["settings"], tmp_path / "elsewhere")
    np.testing.assert_array_equal(readings.series.times, series.times)
    np.testing.assert_allclose(readings.series.power, series.power, rtol=0, atol=1e-9)
