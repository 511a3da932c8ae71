"""The outlook of a cluster of real processes."""

import asyncio
import json

import pytest

from tests.clusters import command, eventually, running_cluster, served_outlook, start_all
from tests.outlooks import LiveFarms
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.synthetic import synthetic_set
from windmesh_proto.calls import CONTROL
from windmesh_proto.channels import open_channel
from windmesh_proto.v1 import outlook_pb2

pytestmark = pytest.mark.slow


def outlook_after(farms, known, node=None):
    """The served outlook, once it rests on the first `known` rows."""

    def is_renewed(report):
        return report.actuals_until == farms.times[known]

    return served_outlook(farms.local, is_renewed, node=node, confidence=0.95)


def check_against_the_library(farms, known, node, overwritten=None):
    def is_steady():
        """A scheduled refit may replace the model between the two calls."""
        report = outlook_after(farms, known, node)
        model = asyncio.run(farms.local.client.model(node))
        return report.fit_id == model.provenance.fit_id and (report, model)

    report, model = eventually(is_steady)
    expected = farms.library_outlook(model, known, len(report.periods), overwritten)
    reserves = expected.reserves(0.95)
    assert len(report.coming) >= 36
    assert [p.start for p in report.periods] == expected.times.astype(int).tolist()
    assert [p.forecast_mw for p in report.periods] == pytest.approx(expected.forecast_mw, abs=1e-5)
    assert [p.actual_mw for p in report.recent] == pytest.approx(
        farms.total[known - 24 : known, 0], abs=1e-5
    )
    assert [p.up_mw for p in report.periods] == pytest.approx(reserves.up_mw, abs=1e-3)
    assert [p.down_mw for p in report.periods] == pytest.approx(reserves.down_mw, abs=1e-3)
    return report


def test_it_is_the_librarys_moves_with_each_actual_and_outlives_three_members(tmp_path):
    farms = LiveFarms(tmp_path, refit_seconds=2.0)
    with farms.local as local:
        start_all(local)
        first = check_against_the_library(farms, farms.present - 3, "dcc")
        assert any("rests on old actuals" in warning for warning in first.warnings)

        # A farm's later forecasts change neither the totals nor the errors. They show that its
        # history is of fresher forecasts, so the long leads widen.
        farms.write(farms.present - 2, ["farm-02"], ahead=37, factor=0.5)
        farms.write(farms.present - 2, ["farm-01", "farm-03", "farm-04"])
        second = check_against_the_library(farms, farms.present - 2, "dcc", "farm-02")
        assert second.periods[0].up_mw != pytest.approx(first.periods[1].up_mw, abs=0.01)

        local.stop("dcc", "coordinator")
        farms.write(farms.present)
        check_against_the_library(farms, farms.present, "farm-03", "farm-02")

        local.processes["farm-01"].kill()
        eventually(lambda: "farm-01" in str(outlook_after(farms, farms.present).warnings), 120)
        served = json.loads(command("outlook", local.folder / "operator", "--json").stdout)
        assert served["served_by"] in ("farm-02", "farm-03", "farm-04")
        assert served["periods"][0]["forecast_mw"] == pytest.approx(farms.total[farms.present, 1])


def test_a_farm_without_forecasts_is_named_and_a_restarted_dcc_still_serves(tmp_path):
    farms = LiveFarms(tmp_path, settle_seconds=86_400.0)
    farms.write(farms.present - 3, ["farm-04"], ahead=6)
    with farms.local as local:
        start_all(local)
        asyncio.run(local.client.fit(FitRequest()))
        outlook_after(farms, farms.present - 3, "dcc")
        local.stop(*local.processes)
        local.start("dcc")
        report = outlook_after(farms, farms.present - 3, "dcc")
    share = 1 - farms.set.sites[3].capacity_mw / farms.set.capacity_mw
    by_start = {period.start: period for period in report.periods}
    whole, scaled = (by_start[farms.times[farms.present + hour]] for hour in (5, 6))
    assert ("partial" in whole.flags, "partial" in scaled.flags) == (False, True)
    assert scaled.coverage == pytest.approx(share)
    assert farms.times[farms.present + 25] in report.missing
    assert any("farm-04" in warning for warning in report.warnings)


def test_files_that_end_in_the_past_give_an_outlook_that_has_run_out(tmp_path):
    with running_cluster(tmp_path, synthetic_set(3, 5), outlook_seconds=86_400.0) as local:
        asyncio.run(local.client.fit(FitRequest()))
        result = command("outlook", local.folder / "operator", "--scenarios", 5)
        assert (result.returncode, result.stdout) == (1, "")
        assert "has run out: there is no total forecast after 2025-01-06" in result.stderr

        async def ask_with_an_empty_message():
            async with open_channel(local.operator, "farm-01") as channel:
                return await channel.unary_unary(f"/{CONTROL}/GetOutlook")(b"", timeout=60)

        report = outlook_pb2.OutlookReport.FromString(asyncio.run(ask_with_an_empty_message()))
        assert (report.confidence, report.served_by, len(report.periods)) == (0.99, "farm-01", 0)
