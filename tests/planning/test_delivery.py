import numpy as np
import pytest

from tests.planning.totals import library_outlook, totals_at
from windmesh.base.durations import HOUR
from windmesh.data.series import Series, iso_time, parse_time
from windmesh.planning.delivery import for_delivery
from windmesh.planning.report import OutlookRequest
from windmesh.planning.reporter import Reporter
from windmesh.planning.scenarios import Scenarios


def at_the_gate(farms, start, step=HOUR):
    """Totals whose actuals end 14 periods before `start`."""
    totals = totals_at(farms, ahead=120)
    return Series(parse_time(start) + step * (np.arange(len(totals)) - 86), totals.power, step)


@pytest.mark.parametrize("step", [HOUR, 900])
@pytest.mark.parametrize(
    ("day", "zone", "start", "blocks"),
    [
        ("2027-01-05", "Europe/Berlin", "2027-01-04T23:00:00Z", [4] * 6),
        ("2027-03-28", "Europe/Berlin", "2027-03-27T23:00:00Z", [3] + [4] * 5),
        ("2027-10-31", "Europe/Berlin", "2027-10-30T22:00:00Z", [5] + [4] * 5),
        ("2025-09-07", "America/Santiago", "2025-09-07T04:00:00Z", [3] + [4] * 5),  # no midnight
        ("2025-04-05", "America/Santiago", "2025-04-05T03:00:00Z", [4] * 5 + [5]),
    ],
)
def test_a_day_follows_the_local_clock(farms, timed_model, day, zone, start, blocks, step):
    totals = at_the_gate(farms, start, step)
    request = OutlookRequest(0.99, 4 * HOUR, zone, 3, day=day)
    report = for_delivery(Reporter(timed_model, totals).report(request))
    first, count = parse_time(start), sum(blocks) * HOUR // step
    starts = list(range(first, first + count * step, step))
    assert [period.start for period in report.periods] == report.scenarios.times.tolist() == starts
    assert [(block.end - block.start) / HOUR for block in report.blocks] == blocks
    assert all(block.complete for block in report.blocks)
    assert (report.day.start, report.day.end, report.missing) == (first, starts[-1] + step, ())
    up = library_outlook(timed_model, totals).reserves().up_mw[14 : 14 + count]
    assert [period.up_mw for period in report.periods] == pytest.approx(up)


def test_a_day_that_starts_within_a_period_has_all_that_overlap_it(farms, timed_model):
    request = OutlookRequest(block_seconds=12 * HOUR, zone="Asia/Kolkata", day="2027-01-05")
    totals = at_the_gate(farms, "2027-01-04T18:00Z")
    report = for_delivery(Reporter(timed_model, totals).report(request))
    assert (iso_time(report.periods[0].start), len(report.periods)) == ("2027-01-04T18:00:00Z", 25)
    assert [block.complete for block in report.blocks] == [True, True]


def test_the_chances_are_those_of_the_day_that_was_asked_for(farms, timed_model):
    totals = at_the_gate(farms, "2027-01-05")
    outlook = library_outlook(timed_model, totals)
    risk = Reporter(timed_model, totals).report(OutlookRequest(day="2027-01-07")).day
    paths = Scenarios.draw(outlook, 10_000, 1).between(risk.start, risk.end)
    up = outlook.reserves().up_mw[62:86]
    assert iso_time(risk.start) == "2027-01-07T00:00:00Z"
    assert risk.chance_up == pytest.approx(paths.chance_covered(up), abs=0.025)
    assert risk.up_energy_mwh.mean == pytest.approx(paths.upward_energy_mwh(up).mean(), rel=0.1)
