"""Awkward rosters, restarts and runs, under which a farm must stay hidden and the totals right."""

from dataclasses import replace

import numpy as np
import pytest

from tests.protocol import fleets
from tests.protocol.live import NOW, REACH, SITES
from tests.protocol.recording import when_sent
from tests.protocol.summing.test_rounds import FARMS, moved, with_runs
from windmesh.base.durations import DAY, HOUR
from windmesh.cluster.fleet import DCC
from windmesh.cluster.roster import next_roster
from windmesh.data.runs import Runs
from windmesh.estimation.problem import FitSettings
from windmesh.protocol import waves
from windmesh.protocol.jobs import FitRequest

FIT = FitRequest(settings=FitSettings(components=2, max_iterations=3))
WATCHED = "farm-03"
TOLERANT = {"deadline_seconds": 600, "settle_seconds": 2 * DAY}


def with_site(network, farm, **changes):
    return [replace(s, **changes) if s.name == farm else s for s in network.sites]


def publish_unaccepted(network, sites):
    network.sites = sites
    network.publish(network.text(), via=DCC)
    network.run(20)


def test_a_later_from_before_the_first_release_exposes_no_history(live):
    sites = [replace(s, required=s.name == WATCHED) for s in SITES]
    network = live(sites, outlook_seconds=None)
    publish_unaccepted(network, with_site(network, WATCHED, start=int(network.now)))
    network.fit(FIT)
    assert network.ledger().book.error.includes(WATCHED).tolist() == [True] * 96


def test_a_higher_rating_of_the_others_does_not_lift_rule_6(live):
    sites = [replace(s, capacity_mw=mw) for s, mw in zip(SITES, (400.0, 20.0, 10.0), strict=False)]

    def small(network):
        for farm, share in zip(network.cluster.farms, (4, 0.2, 0.1), strict=True):
            network.power[farm] *= share
        network.write()

    network = live(sites, before=small, **TOLERANT)
    assert not fleets.has_released(network, "farm-01")
    publish_unaccepted(network, [replace(s, capacity_mw=400.0) for s in sites])
    assert not fleets.has_released(network, "farm-01")


@pytest.mark.parametrize("change", ["starts later", "is removed"])
def test_a_roster_from_a_clock_that_is_ahead_takes_no_farm_out(live, change):
    sites = [replace(s, end=NOW + DAY + 12 * HOUR) if s.name == WATCHED else s for s in SITES]
    network = live(sites, **TOLERANT).use_rosters()
    network.sites = with_site(network, WATCHED, start=NOW + DAY)
    if change == "is removed":
        network.sites = [site for site in sites if site.name != WATCHED]
    network._hand_over(
        next_roster(network.authority, None, NOW + 2 * DAY, text=network.text()), DCC
    )
    network.until(15)
    assert network.ledger().book.forecast.includes(WATCHED).all()


@pytest.mark.parametrize("required", [False, True])
def test_a_farm_that_missed_the_roster_does_not_prolong_anothers_service(live, required):
    sites = [replace(s, required=required and s.name == WATCHED) for s in SITES]
    network = live(sites, outlook_seconds=None)
    network.fit(FIT)
    network.crash(FARMS[5])
    network.change(with_site(network, WATCHED, end=NOW + HOUR))
    network.until(1)
    network.crash(WATCHED)
    network.until(25).start(FARMS[5]).run(2 * HOUR // 4)
    network.fit(FIT)
    error = network.ledger().book.error.between(NOW + HOUR, None)
    assert (len(error), int(error.is_exact.sum())) == (24, 24)


@pytest.mark.parametrize("when", ["before", "after"])
def test_a_round_that_broke_off_is_repeated_with_overwritten_files(live, when):
    network = live(updates_seconds=HOUR, **TOLERANT)
    root = network.cluster.topology.by_centrality[0]
    victim = network.cluster.topology.by_centrality[-1]
    if when == "before":
        when_sent(network, waves.Contribute, lambda: network.crash(victim))
    else:
        when_sent(network, waves.MaskedSum, lambda: network.crash(root))
    for power in network.power.values():
        power[network.times > NOW, 1] += 5
    network.write()
    network.run(400)
    network.start().until(2, 900)
    report = network.outlook()
    [period] = [p for p in report.periods if p.start == NOW + 5 * HOUR]
    assert round(period.forecast_mw - period.first_forecast_mw, 3) == 30


@pytest.mark.parametrize("files", ["overwritten", "runs"])
def test_two_runs_between_rounds_make_no_news_of_the_hours_between(live, files):
    network = live(before=with_runs if files == "runs" else None, updates_seconds=HOUR)
    ahead = (network.times - NOW) // HOUR

    def refresh(farms, first, last, mw, so_far):
        so_far += mw * ((np.arange(1, 13) >= first) & (np.arange(1, 13) <= last))
        for farm in farms:
            if files == "runs":
                network.issue([farm], so_far)
            else:
                network.power[farm][(ahead >= first) & (ahead <= last), 1] += mw
                network.write(farm)
        network.run(60)

    five = np.zeros(12)
    refresh(FARMS[1:], 10, 12, 4, five)  # the day-ahead run
    refresh(FARMS[1:], 1, 3, 5, five)  # the intraday run
    refresh(FARMS[:1], 1, 12, 7.25, np.zeros(12))
    network.run(700)
    moves = [round(p.forecast_mw - p.first_forecast_mw, 3) for p in network.outlook().periods[1:13]]
    assert 7.25 not in moves


@pytest.mark.parametrize("down", [FARMS[0], FARMS[1]])
def test_an_overwritten_hour_that_is_summed_late_comes_from_one_run(live, down):
    """farm-01's run comes at half past, and replaces the rows that are still to come."""
    settings = TOLERANT if down == FARMS[0] else {}
    network = live(SITES[:4], step_seconds=900, outlook_seconds=2 * HOUR, **settings)
    network.crash(down)
    change, read = NOW + 3 * HOUR + 1800, network.files_of

    def files_of(farm):
        if farm != FARMS[0] or network.now < change:
            return read(farm)
        series = network.readings[farm]
        power = series.power.copy()
        power[series.times >= change, 1] += 7.25
        network.readings[farm] = replace(series, power=power)
        found, network.readings[farm] = read(farm), series
        return found

    network.files_of = files_of
    network.until(4).start().run(30)
    hour = network.ledger().book.forecast.between(NOW + 3 * HOUR, NOW + 4 * HOUR)
    assert not np.ptp(hour.watts)


def test_quarters_whose_rows_each_have_their_own_issue_time_are_summed(live):
    def rolling(network):
        series = network.readings[FARMS[0]]
        network.runs[FARMS[0]] = Runs(series.times - DAY, series.times, series.forecast)

    network = live(
        SITES[:4], before=rolling, step_seconds=900, outlook_seconds=3 * HOUR, **TOLERANT
    )
    error = network.ledger().book.error.between(None, NOW)
    assert int(error.is_exact.sum()) == 384


def test_a_change_of_step_keeps_the_latest_forecast(live):
    network = live(before=with_runs, updates_seconds=HOUR, **TOLERANT)
    network.issue(FARMS, 5)
    network.run(5)
    assert moved(network, NOW + 4 * HOUR) == 30
    network.change(step_seconds=2 * HOUR)
    report = network.until(1, 900).outlook()
    [period] = [p for p in report.periods if p.start == NOW + 4 * HOUR]
    first = np.mean([network.total(NOW + h * HOUR)[1] for h in (4, 5)])
    assert round(period.forecast_mw - first, 3) == 30


def test_accepting_to_leave_accepts_no_later_weakening(live):
    network = live(outlook_seconds=None)
    publish_unaccepted(network, [s for s in SITES if s.name != WATCHED])
    network.accept(WATCHED)
    network.run(5)
    network.settings |= {"outlook_seconds": REACH, "updates_seconds": HOUR}
    network.sites = SITES
    network.publish(network.text(), via=WATCHED)
    network.run(20)
    for farm in FARMS:
        if farm != WATCHED:
            network.accept(farm)
    network.run(20)
    assert not network.keepers[WATCHED].cluster.updates_seconds


def test_a_restart_lets_no_ragged_end_into_a_round(live):
    network = live(
        SITES[:4], step_seconds=900, outlook_seconds=3 * HOUR, updates_seconds=900, **TOLERANT
    )
    network.until(0, 1700)
    network.crash(FARMS[0])
    for number, farm in enumerate(FARMS[:4]):
        series, end = network.readings[farm], NOW + 2 * HOUR + (HOUR if number else 1800)
        power = series.power.copy()
        power[(series.times >= NOW + HOUR) & (series.times < end), 1] += 5 if number else 7.25
        network.readings[farm] = replace(series, power=power)
    network.start().run(60)
    hour = network.ledger().latest(NOW + 2 * HOUR, NOW + 3 * HOUR, 3 * HOUR).watts
    assert not np.ptp(hour)


def test_a_sum_that_broke_off_before_a_join_still_heals(live):
    *five, sixth = SITES
    network = live(five, **TOLERANT)
    root = network.cluster.topology.by_centrality[0]
    when_sent(network, waves.Contribute, lambda: network.crash(root))
    network.until(1, 21)
    network.change([*five, sixth])
    network.start(sixth.name).until(9)
    network.start().until(15)
    book = network.ledger().book
    lacking = [((e.times[~e.is_exact] - NOW) // HOUR).tolist() for e in book]
    assert lacking == [[], []]
