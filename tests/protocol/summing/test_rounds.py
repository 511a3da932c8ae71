"""New forecast runs: summed again in rounds, and only where most of the fleet has news."""

from copy import deepcopy
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

import windmesh
from tests.protocol import fleets
from tests.protocol.live import NOW, REACH, SITES
from tests.protocol.recording import holds, record, when_sent
from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import PeerError
from windmesh.cluster.fleet import DCC
from windmesh.data.periods import Periods
from windmesh.data.runs import Runs
from windmesh.estimation.problem import FitSettings
from windmesh.ledger.entries import Entries, Quantity, Table
from windmesh.privacy.contribution import Batch, Contribution
from windmesh.protocol import waves
from windmesh.protocol.fitting import exact
from windmesh.protocol.jobs import FitRequest
from windmesh_cli.control_room.outlook_text import forecast_age

FARMS = tuple(f"farm-0{number}" for number in range(1, 7))
SOON = NOW + 3 * HOUR


def with_runs(network):
    network.issue(FARMS, 0, NOW - DAY - 7, hours=0)


@pytest.fixture
def network(live):
    return live(before=with_runs, updates_seconds=HOUR)


def moved(network, start=SOON):
    """How far the served total is above the first."""
    [period] = [period for period in network.outlook().periods if period.start == start]
    assert period.first_forecast_mw == pytest.approx(network.total(start)[1], abs=1e-5)
    return round(period.forecast_mw - period.first_forecast_mw, 3)


def test_runs_at_all_farms_are_served_at_once_and_then_no_more_often_than_updates(network):
    network.issue(FARMS, 5)
    network.run(2)
    assert moved(network) == 30
    issued = network.now
    network.run(600)
    network.issue(FARMS, 7)
    network.run(issued + HOUR - 10 - network.now)
    assert moved(network) == 30
    network.run(12)
    assert moved(network) == 42
    assert network.now - 15 < network.outlook().periods[-2].forecast_issued <= network.now
    assert not any(map(network.codes, FARMS))


def test_the_forecasts_age_is_not_that_of_the_running_period_which_no_run_can_change(network):
    network.run(1200)
    network.issue(FARMS, 5)
    network.run(120)
    assert ", 2 min old" in forecast_age(network.outlook())


def test_errors_stay_against_the_first_total(network):
    network.issue(FARMS, 5)
    latest = network.until(4).outlook().recent[-1]
    assert (latest.actual_mw, latest.forecast_mw) == pytest.approx(network.total(SOON), abs=1e-5)


def test_too_few_change_nothing_and_enough_wait_ten_minutes_for_the_rest(network):
    log = record(network)
    network.issue(FARMS[:3], 5)
    network.issue(FARMS[3:4], 0.1)  # too little to be news
    network.run(60)
    assert moved(network) == 0
    assert not any(holds(message, waves.MaskedSum) for *_, message in log)
    assert network.status(DCC).round_awaits == FARMS[3:]
    network.issue(FARMS[4:5], 5)
    network.run(595)
    assert (moved(network), network.status(DCC).round_awaits) == (0, (FARMS[3], FARMS[5]))
    network.run(10)
    assert (moved(network), network.status(DCC).round_awaits) == (20.1, ())


@pytest.mark.parametrize("apart", [6, 150])
def test_a_run_that_reaches_the_farms_one_by_one_is_served_whole(network, apart):
    for move in (5, 9):
        network.run(HOUR)
        for farm in FARMS:
            network.run(apart)
            network.issue([farm], move)
        network.run(2)
        assert moved(network, SOON + 2 * HOUR) == 6 * move


@pytest.mark.parametrize("files", ["runs", "overwritten"])
def test_a_vendor_that_refreshes_more_hours_than_the_others_shows_no_revision(live, files):
    network = live(before=with_runs if files == "runs" else None, updates_seconds=HOUR)
    for farm in FARMS:
        hours = 12 if farm == FARMS[0] else 4
        if files == "runs":  # every run has all hours, and most are as they were
            network.issue([farm], 5 * (np.arange(12) < hours))
        else:
            network.power[farm][
                (network.times > NOW) & (network.times <= NOW + hours * HOUR), 1
            ] += 5
            network.write(farm)
    network.run(700)
    moves = [p.forecast_mw - p.first_forecast_mw for p in network.outlook().periods[1:13]]
    assert moves == pytest.approx([30] * 4 + [0] * 8)


def test_news_at_unequal_farms_is_not_enough(live):
    sites = [replace(s, capacity_mw=500.0) if s.name == FARMS[0] else s for s in SITES]
    network = live(sites, before=with_runs, updates_seconds=HOUR)
    network.issue(FARMS[:4], 5)
    network.run(700)
    assert moved(network) == 0


def test_a_back_dated_run_is_no_news_and_no_correction(network):
    network.issue(FARMS, 5)
    network.until(2)
    network.issue(FARMS, 9, issued=NOW - 3 * HOUR)
    network.until(4)
    assert moved(network, SOON + 2 * HOUR) == 30
    assert not any(map(network.codes, FARMS))


def test_a_run_counts_only_from_its_issue_time_and_for_the_hours_that_it_covers(network):
    network.issue(FARMS, 5, issued=NOW + 1800, hours=3)
    assert moved(network.until(0, 1790)) == 0
    network.until(0, 1810)
    assert (moved(network), moved(network, SOON + HOUR)) == (30, 0)


def test_a_file_that_is_overwritten_gives_a_run_but_not_for_a_period_that_has_begun(live):
    network = live(updates_seconds=HOUR)
    first = network.total(NOW)[1], network.total(SOON)[1]
    for power in network.power.values():
        power[network.times >= NOW, 1] += 5
    network.write()
    network.run(5)
    served = {period.start: period.forecast_mw for period in network.outlook().periods}
    assert (served[NOW], served[SOON]) == pytest.approx((first[0], first[1] + 30))


def test_while_a_farm_of_the_set_is_down_the_last_total_stands(network):
    network.crash(FARMS[2])
    network.issue(FARMS, 5)
    network.run(600)
    assert moved(network) == 0
    assert network.outlook().periods[3].forecast_issued < NOW + 70
    assert f"Newer forecast runs wait for {FARMS[2]}" in str(network.outlook().warnings)
    network.start().run(10)
    assert moved(network) == 30


def test_a_farm_that_joins_is_in_no_round_of_earlier_forecasts(live):
    *five, sixth = SITES
    network = live(five, before=with_runs, updates_seconds=HOUR)
    network.change([*five, replace(sixth, start=NOW + HOUR)])
    network.start().until(2)
    network.issue(FARMS, 5)
    network.run(10)
    latest = network.ledger().latest(SOON, NOW + DAY, REACH)
    assert latest.sizes().tolist() == [5] * 10 + [6] * 2
    assert (latest.issued > network.now - 20).all()


def test_a_round_that_broke_off_is_repeated_unchanged(network):
    when_sent(
        network, waves.MaskedSum, lambda: network.crash(network.cluster.topology.by_centrality[0])
    )
    network.issue(FARMS, 5)
    network.run(5)
    assert moved(network) == 0
    network.start().run(15)
    assert moved(network) == 30


def test_a_forecast_that_has_rounds_is_never_corrected(live):
    def archive(network):
        network.issue(FARMS, 5, issued=NOW - DAY)

    network = live(before=archive, updates_seconds=HOUR)
    runs = network.runs[FARMS[0]]
    network.runs[FARMS[0]] = Runs(runs.issued, runs.times, runs.forecast + 1)
    changed = fleets.correct(network, FARMS[0]).forecast.periods
    assert changed.holds(NOW - 2 * DAY)
    assert not changed & Periods.between(NOW - DAY, NOW - DAY + REACH)


def test_without_updates_the_outlook_says_that_it_has_newer_runs(live):
    network = live(before=with_runs)
    network.issue(FARMS[:3], 5)
    assert "unused_runs" not in network.until(0, 100).outlook().warning_codes
    network.issue(FARMS[3:4], 5)
    assert "4 of the 6 farms have newer forecast runs" in str(
        network.until(0, 200).outlook().warnings
    )
    assert moved(network) == 0


@pytest.mark.parametrize("updates", [None, 3 * HOUR])
def test_an_archive_gives_the_librarys_model_for_the_runs_that_an_outlook_would_have_had(
    live, updates
):
    def archive(network):
        for number, issued in enumerate(range(NOW - 4 * DAY, NOW - HOUR, 6 * HOUR)):
            network.issue(FARMS, 3 + 2 * (number % 2), issued, hours=10)
        for power in network.power.values():
            power[:, 1] += 1  # the reader's own choice, which must not be used
        network.write()

    network = live(before=archive, updates_seconds=updates)
    model = network.fit(FitRequest(settings=FitSettings(components=2)))
    times = network.times[network.times < NOW]
    actual, forecast = np.array([network.total(time) for time in times.tolist()]).T
    own = network.runs[FARMS[0]]
    total = Runs(own.issued, own.times, sum(runs.forecast for runs in network.runs.values()))
    runs = total[total.times - total.issued < REACH] if updates else None
    expected = windmesh.fit(actual, forecast - 6, 600, times=times, components=2, runs=runs)
    assert model.dynamics.has_runs == bool(updates)
    for ours, theirs in zip(model.dynamics.leads, expected.dynamics.leads, strict=True):
        np.testing.assert_allclose(ours.shift, theirs.shift, atol=1e-5)
        np.testing.assert_allclose(ours.spread, theirs.spread, atol=1e-5)


def restored(network, farm):
    """Returns what puts the farm's record and store back as they are now."""
    parts = network.privacy[farm].record, network.stores[farm]
    states = deepcopy([vars(part) for part in parts])

    def restore():
        network.crash(farm)
        for part, state in zip(parts, states, strict=True):
            vars(part).update(state)
        standing = parts[0].read(network.cluster.step_seconds).standing
        parts[0].save_standing(replace(standing, restored=True), Periods())
        network.audit.forgive(farm)
        network.start()

    return restore


def test_a_restored_farm_joins_new_rounds_at_once_and_is_missing_for_what_it_forgot(live):
    network = live(before=with_runs, updates_seconds=HOUR, deadline_seconds=60)
    restore = restored(network, FARMS[2])
    network.issue(FARMS, 5)
    network.until(2)
    restore()
    network.run(20)
    network.issue(FARMS, 9)
    network.run(5)
    assert moved(network) == moved(network, NOW + 14 * HOUR) == 54
    network.until(16, 70)
    sizes = network.ledger().book.error.between(NOW + 12 * HOUR, None).sizes()
    assert sizes.tolist() == [6, 5, 5, 6]
    assert not network.codes(FARMS[2])


def test_a_restored_farm_has_no_news_until_its_next_run(live):
    network = live(before=with_runs, updates_seconds=HOUR, deadline_seconds=60)
    restore = restored(network, FARMS[3])
    network.issue(FARMS, 5)
    network.until(2)
    restore()
    network.issue(FARMS[:3], 9)
    network.run(200)
    assert moved(network) == 30
    network.issue(FARMS[3:4], 9)
    network.run(70)
    assert moved(network) == 46


def test_a_farm_that_is_restored_across_a_change_of_step_releases_no_error_twice(live):
    """Two farms are late at the first step, and would make up a majority at the second."""
    network = live(SITES[:5], settle_seconds=HOUR, outlook_seconds=None)
    request = FitRequest(settings=FitSettings(components=2))
    network.fit(request)
    restore, privacy = restored(network, FARMS[2]), network.privacy[FARMS[2]].record
    network.stalled.update(dict.fromkeys(FARMS[3:5], NOW))
    network.until(6).fit(request)
    hourly = privacy.read(HOUR).values.error.between(NOW, None).periods
    network.change(step_seconds=2 * HOUR)
    restore()
    network.stalled.clear()
    for hour in (8, 10):
        network.until(hour).fit(request)
    later = privacy.read(2 * HOUR).values.error.between(NOW, None).periods
    assert hourly and later and not hourly & later


def test_a_refit_gathers_no_round_for_periods_that_its_dynamics_do_not_read(network, monkeypatch):
    for hour in (1, 8):
        network.until(hour).issue(FARMS, 5 * hour)
        network.run(60)
    network.until(12)
    spy = Mock(wraps=exact.fit_dynamics)
    monkeypatch.setattr(exact, "fit_dynamics", spy)
    monkeypatch.setattr(exact, "LATEST_SECONDS", 3 * HOUR)
    network.fit(FitRequest(settings=FitSettings(components=2)))
    assert spy.call_args.kwargs["runs"].times.min() == NOW + 9 * HOUR


@pytest.mark.parametrize(
    ("absent", "news", "move", "seconds", "refusal"),
    [
        (FARMS[5:], FARMS[:5], 5, 0, "has every farm"),
        ((), FARMS[:3], 5, 0, "most of it and balanced"),
        ((), FARMS, 0.1, 0, "only a farm with a new run"),
        ((), FARMS, 5, 1000, "keeps to `updates`"),
    ],
)
def test_each_farm_checks_a_round_for_itself(network, absent, news, move, seconds, refusal):
    network.partition([FARMS[0]])
    network.issue(FARMS[:1], move)
    network.run(1)
    farm = network.machines[FARMS[0]].farm
    contribution = Contribution(farm.privacy, farm.inspect(NOW).offer)
    at = int(contribution.offer.timing.clock) + seconds
    contribution.offer_round(at)
    times, is_absent = np.array([SOON]), np.isin(FARMS, absent)
    asked = Entries.of(HOUR, times, FARMS, ~is_absent, revision=99, absent=is_absent)
    batch = Batch((Table(Quantity.FORECAST, asked, at),), Entries.of(HOUR, times, news))
    with pytest.raises(PeerError, match=refusal):
        contribution.masked(batch, farm.masks(), b"")
