"""One farm's trouble stalls no outlook, and no choice of sets singles a farm out."""

from dataclasses import replace

import numpy as np
import pytest

from tests.protocol import fleets
from tests.protocol.live import NOW, REACH, SITES
from tests.protocol.recording import holds, record, when_sent
from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError, StoreError
from windmesh.cluster.fleet import DCC
from windmesh.estimation.fitting import FitSettings
from windmesh.ledger.entries import Book, Entries
from windmesh.ledger.record import Sending, Standing
from windmesh.protocol import jobs, waves
from windmesh.protocol.jobs import FitRequest

DEADLINE, LATE = 600, "farm-03"
OTHERS = ("farm-01", "farm-02", "farm-04", "farm-05", "farm-06")
TOLERANT = {"deadline_seconds": DEADLINE, "settle_seconds": 2 * DAY}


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
    actual, forecast = network.total(NOW + 8 * HOUR, OTHERS)
    latest = report.recent[-1]
    assert latest.actual_mw - latest.forecast_mw == pytest.approx(1.2 * (actual - forecast))
    assert latest.coverage == pytest.approx(5 / 6)

    mend()
    report = network.until(10).outlook()
    assert (report.actuals_until, report.recent[-1].coverage) == (NOW + 10 * HOUR, 1)
    assert not report.late and not network.codes(LATE)


def test_a_scaled_actual_gets_a_margin(live):
    network = live(**TOLERANT)
    network.stalled[LATE] = NOW
    gossip = network.until(1, DEADLINE + 3).machines[DCC].gossip
    scaled, totals = network.outlook().periods[0], gossip.totals
    whole = replace(totals.error, covered=np.ones(len(totals.error.times)))
    gossip._totals.value = replace(totals, error=whole)
    plain = network.outlook().periods[0]
    assert scaled.up_mw + scaled.down_mw > 1.05 * (plain.up_mw + plain.down_mw)


def test_late_rows_are_never_summed(live):
    network = live(deadline_seconds=DEADLINE, settle_seconds=2 * HOUR)
    network.stalled[LATE] = NOW
    network.until(1, DEADLINE + 3).stalled.clear()
    before = network.ledger().book.error[-1:]
    network.write()
    assert not fleets.correct(network, LATE)
    network.until(5).fit(FitRequest(settings=FitSettings(components=2)))
    after = network.ledger().book.error.between(NOW, NOW + HOUR)
    assert (after.watts, after.sizes()) == (before.watts, 5)
    assert not network.privacy[LATE].record.read(HOUR).values.error.periods.holds(NOW)


def test_history_waits_for_settle_after_and_so_does_a_first_forecast(live):
    def stalled(network):
        network.stalled[LATE] = NOW - 3 * HOUR
        network.power[LATE][network.times >= NOW + 4 * HOUR] = np.nan
        network.write()

    network = live(before=stalled, deadline_seconds=DEADLINE).until(1, DEADLINE + 3)
    book = network.ledger().book
    assert (book.error.times[-2:] - NOW).tolist() == [-4 * HOUR, 0]
    assert book.forecast.times[-1] == NOW + 3 * HOUR


def test_a_write_that_fails_ties_one_batch_and_no_more(live):
    network = live(**TOLERANT)
    network.privacy[LATE].record.save_values = full
    report = network.until(8, DEADLINE + 3).outlook()
    assert report.actuals_until == NOW + 8 * HOUR
    tied = network.privacy["farm-01"].record.read(HOUR).values.periods
    assert (tied - network.ledger().book.forecast.periods).seconds <= HOUR
    del network.privacy[LATE].record.save_values
    network.run(310)
    assert not tied - network.ledger().book.forecast.periods


def test_a_death_in_the_first_sum_ties_three_coming_hours_at_most(live):
    def dies(network):
        when_sent(network, waves.Contribute, lambda: network.crash(LATE, 4), count=11)

    network = live(before=dies, **TOLERANT)
    network.run(120)
    released = network.privacy["farm-01"].record.read(HOUR).values.forecast.periods
    summed = network.ledger().book.forecast.periods
    assert (released - summed).edges.tolist() == [NOW, NOW + 3 * HOUR]
    assert summed.end == NOW + REACH // 2 + HOUR


@pytest.mark.parametrize("large", [LATE, "farm-01"])
def test_the_outlook_waits_where_the_rest_are_too_little_or_too_unequal(live, large):
    sites = [replace(s, capacity_mw=700.0) if s.name == large else s for s in SITES]
    network = live(sites, **TOLERANT)
    network.crash(LATE)
    assert network.until(1, DEADLINE + 60).outlook().actuals_until == NOW


def test_a_farm_that_often_misses_the_deadline_is_named_with_its_delay(live):
    network = live(**TOLERANT)
    for hour in range(1, 5):
        network.stalled[LATE] = NOW + (hour - 1) * HOUR
        network.until(hour, 900).stalled.clear()
        network.write(LATE)
        network.run(1)
        assert bool(network.codes(LATE)) == (hour >= 3)
    assert (
        "in 4 of its last 4 deliveries, usually with actuals that came 15min after"
        in (network.status(LATE).problems[0])
    )


@pytest.mark.parametrize("checked_by", ["the member that is asked", "each farm"])
def test_without_cannot_single_a_farm_out(live, monkeypatch, checked_by):
    network = live(outlook_seconds=None)
    if checked_by == "each farm":
        monkeypatch.setattr(jobs, "objection", lambda *_: "")
    log = record(network)
    with pytest.raises(InputError, match=r"over half of the 6 farms|no hours in common"):
        network.fit(FitRequest(without=OTHERS[:3], trial=True))
    assert not any(holds(message, waves.MaskedSum) for *_, message in log)


def test_without_takes_no_coming_forecast_and_its_owner_is_told(live):
    def no_forecasts(network):
        network.power[LATE][network.times >= NOW - HOUR] = np.nan
        network.write()

    network = live(before=no_forecasts)
    network.fit(FitRequest(without=(LATE,), settings=FitSettings(components=2), trial=True))
    assert network.ledger().book.forecast.times[-1] == NOW - HOUR
    assert network.codes(LATE) == ["left_out"]


def test_an_unbalanced_sum_that_an_earlier_release_began_can_finish(farm_set, cluster_of):
    network, three = cluster_of(), ("farm-01", "farm-02", "farm-03")
    series = farm_set.readings["farm-01"].between(None, int(farm_set.total().times[24]))
    actual, forecast = np.rint(series.power * 1e6).astype(np.int64).T
    values = (
        Entries.of(HOUR, series.times, three, True, watts, 100.0, 1)
        for watts in (forecast, actual - forecast)
    )
    network.privacy["farm-01"].record.save_values(Sending(0, Book(*values).tables()))
    request = FitRequest(settings=FitSettings(components=2))
    for farm in network.cluster.farms:
        inherited = Standing(inherited_until=int(network.now))
        network.privacy[farm].record.save_standing(inherited, Book.empty(HOUR).periods)
    assert network.fit(request).samples == 240
    assert fleets.ledger_of(network, "farm-05").error.sizes()[[0, 23, 24]].tolist() == [3, 3, 6]


def test_after_a_restart_of_all_the_slower_hosts_get_patience(live):
    network = live(**TOLERANT)
    for name in list(network.machines):
        network.crash(name)
    network.until(3, DEADLINE + 60)
    network.after(10, lambda: network.start(LATE))
    network.start(*(name for name in network.cluster.members if name != LATE)).run(30)
    assert network.ledger().book.error.sizes()[-3:].tolist() == [6] * 3
    assert network.outlook().actuals_until == NOW + 3 * HOUR
