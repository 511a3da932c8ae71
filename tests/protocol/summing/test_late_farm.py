"""One farm's trouble stalls no outlook, and its rows heal the totals when they come."""

from dataclasses import replace

import numpy as np
import pytest

from tests.protocol import fleets
from tests.protocol.live import NOW, REACH, SITES
from tests.protocol.recording import holds, record, when_sent
from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError, StoreError
from windmesh.cluster.fleet import DCC
from windmesh.estimation.problem import FitSettings
from windmesh.ledger.entries import Book, Entries
from windmesh.protocol import jobs, waves
from windmesh.protocol.jobs import FitRequest

DEADLINE, LATE = 600, "farm-03"
OTHERS = ("farm-01", "farm-02", "farm-04", "farm-05", "farm-06")
TOLERANT = {"deadline_seconds": DEADLINE, "settle_seconds": 2 * DAY}


def seen_by_the_meter(network, start):
    """How far the meter less the total is from the late farm's error, in MW."""
    actual, forecast = network.total(start, [f for f in network.cluster.farms if f != LATE])
    return network.ledger().book.error.values_at(np.array([start]))[0] / 1e6 - (actual - forecast)


def assert_exact(network, start, end):
    rows = network.ledger().rows(start, end, network.cluster.fleet_at(start).capacity_mw)
    assert rows.times.tolist() == list(range(start, end, HOUR))
    np.testing.assert_allclose(rows.power, list(map(network.total, rows.times)), atol=1e-5)


def full(*_):
    raise StoreError("the disk is full")


def afflict(network, trouble):
    """Returns what mends it."""
    privacy = network.privacy[LATE]
    match trouble:
        case "down":
            network.crash(LATE)
            return network.start
        case "stalled":
            network.stalled[LATE] = network.now
            return network.stalled.clear
        case "full disk":
            privacy.record.check_room = privacy.record.save_values = full
            return lambda: [delattr(privacy.record, m) for m in ("check_room", "save_values")]
        case "expired":
            privacy.signer.expires_at = 0
            return lambda: setattr(privacy.signer, "expires_at", np.inf)
        case "wrong clock":
            network.skew[LATE] = DAY
            return network.skew.clear


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ("down", "is down"),
        ("stalled", "with no data"),
        ("full disk", "can't release"),
        ("expired", "can't release"),
        ("wrong clock", "can't release"),
    ],
)
def test_each_period_goes_on_at_its_deadline_and_the_farm_rejoins(live, trouble, words):
    network = live(**TOLERANT)
    mend = afflict(network, trouble)
    for hour in (1, 2, 9):
        assert network.until(hour, DEADLINE - 5).outlook().actuals_until == NOW + (hour - 1) * HOUR
        report = network.until(hour, DEADLINE + 3).outlook()
        assert report.actuals_until == NOW + hour * HOUR
        assert [(farm.name, farm.capacity_mw) for farm in report.late] == [(LATE, 100)]
        [warning] = [w for w in report.warnings if w.startswith(f"{LATE} (100 MW)")]
        assert words in warning and "switched off" in warning
        assert "disk" not in str(report.warnings) and "clock" not in str(report.warnings)
        assert not any(start <= network.now + REACH / 2 for start in report.missing)
    assert report.recent[-1].coverage == pytest.approx(5 / 6)
    assert 1e-3 < abs(seen_by_the_meter(network, NOW + 8 * HOUR)) < 100

    mend()
    report = network.until(10).outlook()
    assert (report.actuals_until, {p.coverage for p in report.recent}) == (NOW + 10 * HOUR, {1})
    assert_exact(network, NOW, NOW + 10 * HOUR)
    assert not report.late and not network.codes(LATE)


def covered_hours(network):
    return [(p.start - NOW) // HOUR for p in network.outlook().periods if p.silent_up_mw]


@pytest.mark.parametrize("trouble", ["down", "stalled"])
def test_the_reserve_covers_a_silent_farm_from_its_deadline_until_it_is_back(live, trouble):
    network = live(**TOLERANT)
    mend = afflict(network, trouble)
    assert not covered_hours(network.until(1, DEADLINE - 5))
    assert covered_hours(network.until(1, DEADLINE + 3)) == [1, 2, 3, 4]
    assert network.outlook().late[0].covered_until == NOW + 5 * HOUR
    assert covered_hours(network.until(4, DEADLINE + 3)) == list(range(4, 10))
    mend()
    network.write()
    network.run(10)
    assert not covered_hours(network)


def test_without_a_deadline_it_does_so_after_an_hour(live):
    network = live()
    network.crash(LATE)
    assert not covered_hours(network.until(1, 60))
    assert covered_hours(network.until(2, 60))[-1] == 5


def test_late_rows_heal_the_total_at_once_and_the_next_model_knows_of_no_delay(live):
    never_late = live(refit_seconds=HOUR, **TOLERANT).until(4, 100).model(DCC)
    network = live(refit_seconds=HOUR, **TOLERANT)
    network.stalled[LATE] = NOW
    network.until(2, DEADLINE + 3)
    assert "periods are provisional, with a stand-in for farm-03" in str(
        network.until(3, 100).model(DCC).provenance.notes
    )
    network.stalled.clear()
    network.write()
    network.run(3)
    assert_exact(network, NOW, NOW + 3 * HOUR)
    assert network.until(4, 100).model(DCC).means.tolist() == never_late.means.tolist()


def test_one_of_three_farms_is_stood_in_for(live):
    network = live(SITES[:3], **TOLERANT)
    network.crash(LATE)
    report = network.until(8, DEADLINE + 3).outlook()
    assert (report.actuals_until, report.recent[-1].coverage) == (
        NOW + 8 * HOUR,
        pytest.approx(2 / 3),
    )
    assert abs(seen_by_the_meter(network, NOW + 7 * HOUR)) > 1e-3
    network.start().run(10)
    assert_exact(network, NOW, NOW + 8 * HOUR)


def test_the_deadline_counts_only_for_periods_whose_forecast_has_a_total(live):
    def stalled(network):
        network.power[LATE][(network.times >= NOW - 3 * HOUR) & (network.times < NOW)] = np.nan
        network.stalled[LATE] = NOW
        network.power[LATE][network.times >= NOW + 4 * HOUR] = np.nan
        network.write()

    network = live(before=stalled, deadline_seconds=DEADLINE).until(1, DEADLINE + 3)
    book = network.ledger().book
    assert (book.error.times[-2:] - NOW).tolist() == [-4 * HOUR, 0]
    assert book.forecast.times[-1] == NOW + 3 * HOUR


def test_a_write_that_fails_holds_up_no_period(live):
    network = live(**TOLERANT)
    network.privacy[LATE].record.save_values = full
    network.until(8, DEADLINE + 3)
    assert network.ledger().book.error.between(NOW, None).sizes().tolist() == [5] * 8
    del network.privacy[LATE].record.save_values
    network.run(310)
    assert_exact(network, NOW, NOW + 8 * HOUR)


def test_a_farm_that_dies_for_good_inside_a_sum_costs_no_hour_its_reserve(live):
    network = live(**TOLERANT)
    when_sent(network, waves.Contribute, lambda: network.crash(LATE, 4))
    report = network.until(9, DEADLINE + 3).outlook()
    assert report.actuals_until == NOW + 9 * HOUR
    assert [p.start for p in report.periods][:7] == [NOW + h * HOUR for h in range(9, 16)]


def test_the_outlook_waits_where_the_rest_have_too_little_capacity(live):
    network = live(
        [replace(s, capacity_mw=400.0) if s.name == LATE else s for s in SITES], **TOLERANT
    )
    network.crash(LATE)
    assert network.until(1, DEADLINE + 60).outlook().actuals_until == NOW


def test_a_farm_that_the_others_cannot_hide_releases_nothing_until_its_owner_allows(live):
    sites = [replace(s, capacity_mw=mw) for s, mw in zip(SITES, (400.0, 20.0, 10.0), strict=False)]

    def small(network):
        for farm, share in zip(network.cluster.farms, (4, 0.2, 0.1), strict=True):
            network.power[farm] *= share
        network.write()

    network = live(sites, before=small, **TOLERANT).until(1, DEADLINE + 3)
    assert not any(fleets.has_released(network, farm) for farm in network.cluster.farms)
    assert network.codes("farm-01") == ["dominant"]
    with pytest.raises(
        InputError, match=r"All sums wait for farm-01: farm-02 could .*allow_dominant"
    ):
        network.fit()
    fleets.permit(network, "farm-01", dominant=True)
    fleets.restart(network, "farm-01").run(60)
    assert network.outlook().actuals_until == NOW + HOUR


def export_late(network, hour, seconds):
    network.stalled[LATE] = NOW + (hour - 1) * HOUR
    network.until(hour, seconds).stalled.clear()
    was_provisional = not network.ledger().book.error.is_exact.all()
    network.write(LATE)
    network.run(3)
    return was_provisional


def test_a_farm_that_always_exports_at_quarter_past_is_waited_for_with_no_alarm(live):
    network = live(**TOLERANT)
    assert [export_late(network, hour, 900) for hour in range(1, 7)] == [True] * 2 + [False] * 4
    assert_exact(network, NOW, NOW + 6 * HOUR)
    assert not network.codes(LATE)
    network.stalled[LATE] = NOW + 6 * HOUR
    assert network.until(7, DEADLINE + HOUR // 2 - 5).outlook().actuals_until == NOW + 6 * HOUR
    assert network.until(7, DEADLINE + HOUR // 2 + 5).outlook().actuals_until == NOW + 7 * HOUR


def test_a_farm_that_is_often_later_than_sums_wait_is_named_with_its_delay(live):
    network = live(**TOLERANT)
    for hour in range(1, 5):
        assert export_late(network, hour, 3000)
        assert bool(network.codes(LATE)) == (hour >= 3)
    network.stalled[LATE] = NOW + 4 * HOUR
    assert not covered_hours(network.until(5, DEADLINE + 3))  # it is no later than usual
    trouble = str(network.status(LATE).troubles[0])
    assert "in 4 of its last 4 deliveries, usually with actuals that came 50min after" in trouble


def test_without_leaves_out_no_farm_that_answers(live):
    network = live(outlook_seconds=None)
    model = network.fit(FitRequest(without=(LATE,), settings=FitSettings(components=2)))
    assert (model.farms, model.samples) == (network.cluster.farms, 96)
    assert_exact(network, NOW - 4 * DAY, NOW)


@pytest.mark.parametrize("checked_by", ["the member that is asked", "each farm"])
def test_without_needs_most_of_the_fleet(live, monkeypatch, checked_by):
    network = live(outlook_seconds=None)
    if checked_by == "each farm":
        monkeypatch.setattr(jobs, "objection", lambda *_: "")
    for farm in OTHERS[:3]:
        network.readings[farm] = network.readings[farm].between(NOW, None)
    log = record(network)
    with pytest.raises(InputError, match=r"over half of the 6 farms|no hours in common"):
        network.fit(FitRequest(without=OTHERS[:3], trial=True))
    assert not any(holds(message, waves.MaskedSum) for *_, message in log)


def test_without_stands_in_only_for_periods_that_have_ended(live):
    def no_forecasts(network):
        network.power[LATE][network.times >= NOW - HOUR] = np.nan
        network.write()

    network = live(before=no_forecasts)
    model = network.fit(FitRequest(without=(LATE,), settings=FitSettings(components=2)))
    assert (network.ledger().book.forecast.times[-1], model.capacity_mw) == (NOW - HOUR, 600)
    assert network.ledger().book.error.stands_in_for(LATE)[-2:].tolist() == [False, True]


@pytest.mark.parametrize(("missing_mw", "issued"), [(100.0, 7), (0.0, 0)], ids=["0.3", "0.2"])
def test_what_an_earlier_release_gave_without_a_farm_is_never_summed(
    farm_set, cluster_of, missing_mw, issued
):
    network = cluster_of(settle_seconds=DAY)
    times = farm_set.total().times[:24]
    values = Entries.of(HOUR, times, OTHERS, True, 7, 100.0, 1, missing_mw, issued)
    record = network.privacy["farm-01"].record
    record._by_step[HOUR] = replace(record.read(HOUR), values=Book(values, values))
    model = network.fit(FitRequest(settings=FitSettings(components=2)))
    assert model.samples == 216
    assert "refused 24 hours" in str(model.provenance.notes)


def test_after_a_restart_of_all_the_slower_hosts_get_patience(live):
    network = live(**TOLERANT)
    for name in list(network.machines):
        network.crash(name)
    network.until(3, DEADLINE + 60)
    network.after(10, lambda: network.start(LATE))
    network.start(*(name for name in network.cluster.members if name != LATE)).run(30)
    assert network.ledger().book.error.sizes()[-3:].tolist() == [6] * 3
    assert network.outlook().actuals_until == NOW + 3 * HOUR
