"""`windmesh report`: a farm's part of the reserve."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.owner.sites import Site, contents, report, run
from windmesh.base.durations import DAY, HOUR
from windmesh.data.series import iso_time
from windmesh.planning.share import reserve_share
from windmesh.readings.sets import read_set
from windmesh.readings.synthetic import START, synthetic_set

FARMS = synthetic_set(5, days=8)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Its third day was summed without farm-05."""
    site = Site(tmp_path_factory.mktemp("share"), FARMS)
    site.fit_without("farm-05", START + 2 * DAY, START + 3 * DAY)
    site.fit()
    return site


def check_against_pooled(reports, farm_set, times):
    errors = []
    for series in farm_set.readings.values():
        errors.append((series.actual - series.forecast)[np.isin(series.times, times)])
    covariance, total = np.cov(errors), np.sum(errors, axis=0)
    shares, reserve = covariance.sum(axis=1) / covariance.sum(), -np.quantile(total, 0.01)
    assert sum(each["share"] for each in reports) == pytest.approx(1, abs=1e-9)
    for each, share, error in zip(reports, shares, errors, strict=True):
        assert each["periods"] == len(times)
        assert each["share"] == pytest.approx(share, abs=1e-6)
        assert each["share_mw"] == pytest.approx(share * reserve, abs=1e-4)
        assert each["alone_mw"] == pytest.approx(-np.quantile(error, 0.01), abs=1e-4)
        for found, e in ((each["own"], error), (each["fleet"], total)):
            expected = e.mean(), abs(e).mean(), np.sqrt((e**2).mean())
            figures = found["bias_mw"], found["mae_mw"], found["rmse_mw"]
            assert figures == pytest.approx(expected, abs=1e-4)


def test_shares_are_the_pooled_ones_over_the_complete_periods_of_a_range(site):
    span = "--from", iso_time(START + DAY), "--to", iso_time(START + 7 * DAY)
    reports = [report(site.folder / farm, *span) for farm in site.farms]
    hours = np.r_[24:48, 72:168]
    check_against_pooled(reports, FARMS, START + hours * HOUR)
    assert {each["left_out"]["incomplete"] for each in reports} == {24}


@pytest.mark.slow
def test_the_ten_shares_of_gefcom2014_add_up_and_are_the_pooled_ones(tmp_path, public_data):
    farm_set = read_set(public_data / "sets" / "gefcom2014")
    site = Site(tmp_path, farm_set)
    site.fit()
    reports = [report(site.folder / farm) for farm in farm_set.readings]
    assert len(reports) == 10
    check_against_pooled(reports, farm_set, farm_set.total().times)


def test_the_text_and_the_chart_change_nothing_in_the_folder(site, tmp_path):
    folder = site.folder / "farm-01"
    before, figures = contents(folder), report(folder)
    text = " ".join(run("report", folder, "--plot", tmp_path / "share.svg").stdout.split())
    for part in (f"{figures['share']:.1%}", f"{figures['alone_mw']:.1f} MW", "rests on 7 days"):
        assert part in text
    assert "Left out: 24 summed without a farm." in text
    assert f"its share, {figures['share']:.1%}" in (tmp_path / "share.svg").read_text()
    assert contents(folder) == before


@pytest.mark.slow
def test_the_interval_holds_the_true_share_though_errors_last_for_hours():
    random, held = np.random.default_rng(1), 0
    for _ in range(30):
        own, rest = lfilter([1], [1, -0.9], random.normal(size=(2, 60 * 24)))
        low, high = reserve_share(own, own + 2 * rest, HOUR, 0.99).share_interval
        held += low <= 0.2 <= high
        assert high - low < 0.25
    assert held >= 23


@pytest.mark.parametrize(
    ("member", "options", "message"),
    [
        ("dcc", [], "Only a farm"),
        ("farm-01", ["--csv"], "--released"),
        ("farm-01", ["--released", "--plot", "a.png"], "Leave out --released"),
        ("farm-01", ["--from", "2031-01-01"], "no period in that range"),
        ("farm-01", ["--from", "2031-01-01", "--to", "2030-01-01"], "earlier than"),
        ("farm-01", ["--to", iso_time(START + 5 * HOUR)], "there are 5"),
        ("farm-01", ["--confidence", "99"], "confidence must be"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(site, member, options, message):
    assert message in run("report", site.folder / member, *options, code=2).stderr
