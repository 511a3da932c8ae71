"""New forecast runs: summed again in rounds, over one set, and only where most farms have news."""

from dataclasses import replace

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
from windmesh.estimation.fitting import FitSettings
from windmesh.ledger.entries import Entries
from windmesh.ledger.rounds import RoundOffer
from windmesh.ledger.rules import Rules
from windmesh.protocol import waves
from windmesh.protocol.jobs import FitRequest
from windmesh_cli.output.outlook_text import forecast_age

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


def test_too_few_change_nothing_and_enough_bring_every_farms_latest(network):
    log = record(network)
    network.issue(FARMS[:3], 5)
    network.issue(FARMS[3:4], 0.1)  # too little to be news
    network.run(60)
    assert moved(network) == 0
    assert not any(holds(message, waves.MaskedSum) for *_, message in log)
    assert network.status(DCC).round_awaits == FARMS[3:]
    network.issue(FARMS[4:5], 5)
    network.run(6)
    assert (moved(network), network.status(DCC).round_awaits) == (20.1, ())


def test_a_round_waits_a_moment_for_the_last_farms(network):
    for farm in FARMS:
        network.issue([farm], 5)
        network.run(2)
    assert moved(network) == 30


def test_news_at_unequal_farms_is_not_enough(live):
    sites = [replace(s, capacity_mw=500.0) if s.name == FARMS[0] else s for s in SITES]
    network = live(sites, before=with_runs, updates_seconds=HOUR)
    network.issue(FARMS[:4], 5)
    network.run(60)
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


def test_a_lead_that_is_shorter_than_the_outlook_is_warned_of(live):
    def short(network):
        read = network.files_of
        network.files_of = lambda farm: replace(
            read(farm), lead_seconds=HOUR if farm == FARMS[1] else REACH
        )

    network = live(before=short)
    assert [network.codes(farm) for farm in FARMS[:2]] == [[], ["short_lead"]]
    assert f"At {FARMS[1]}, `lead` is shorter" in str(network.outlook().warnings)


def test_a_farm_whose_record_is_behind_catches_up_and_is_late_for_what_it_forgot(live):
    network = live(before=with_runs, updates_seconds=HOUR, deadline_seconds=60)
    held = dict(vars(record := network.privacy[FARMS[2]].record))
    held["_by_step"] = dict(held["_by_step"])
    network.issue(FARMS, 5)
    network.until(2)
    network.crash(FARMS[2])
    vars(record).update(held)
    network.issue(FARMS, 9)
    network.start().until(16, 70)
    sizes = network.ledger().book.error.between(NOW + 12 * HOUR, None).sizes()
    assert sizes.tolist() == [6, 5, 5, 6]
    assert not network.codes(FARMS[2])
    assert not (network.ledger().rows(None, None, 600, REACH).runs.issued > NOW + HOUR).any()


@pytest.mark.parametrize(
    ("asked", "news", "seconds", "refusal"),
    [
        (FARMS[:5], FARMS[:5], 0, "another set"),
        (FARMS, FARMS[:3], 0, "too few farms"),
        (FARMS, FARMS, -10, "does not have"),
        (FARMS, FARMS, 1000, "at that time"),
    ],
)
def test_each_farm_checks_a_round_for_itself(network, asked, news, seconds, refusal):
    network.partition([FARMS[0]])
    network.issue(FARMS[:1], 5 if seconds >= 0 else 0.1)
    network.run(1)
    farm = network.machines[FARMS[0]].farm
    rules, released = Rules(network.cluster, network.now), farm.privacy.record.read(HOUR)
    offer = RoundOffer(FARMS[0], rules, farm.forecasts, released, int(network.now) + seconds)
    times = np.array([SOON])
    with pytest.raises(PeerError, match=refusal):
        offer.values(Entries.of(HOUR, times, asked), Entries.of(HOUR, times, news))
