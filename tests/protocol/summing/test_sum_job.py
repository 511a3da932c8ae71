"""Sums run by themselves, beside fits, and a total stays what was summed."""

from dataclasses import replace

import numpy as np
import pytest

from tests.protocol.live import NOW, SITES, Live
from tests.protocol.recording import holds, parts, record
from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.fleet import COORDINATOR, DCC
from windmesh.cluster.roster import next_roster
from windmesh.estimation.problem import FitSettings
from windmesh.ledger.ledger import Exclusion
from windmesh.model.reserve import quantile_gap
from windmesh.planning.delivery import for_delivery
from windmesh.planning.served import outlook_from
from windmesh.privacy.masks import SignedKey
from windmesh.protocol import waves
from windmesh.protocol.fitting import exact
from windmesh.protocol.jobs import FitRequest, Result
from windmesh.protocol.messages import Heartbeat, Invite
from windmesh.protocol.rosters import RosterNews
from windmesh.protocol.summing import script
from windmesh_proto.frames import write_frame

NODES = (DCC, *(f"farm-0{number}" for number in range(1, 7)))


def forecasts(report):
    return {period.start: period.forecast_mw for period in report.periods}


@pytest.mark.parametrize("during_a_fit", [False, True])
def test_a_new_actual_is_in_every_outlook_within_seconds(live, during_a_fit):
    network = live().until(1, seconds=0)
    if during_a_fit:
        network.submit(FitRequest(settings=FitSettings(components=2), pace_seconds=10))
    network.until(1, seconds=22)
    assert bool(network.machines[DCC].gossip.pending) == during_a_fit
    assert {network.outlook(name).actuals_until for name in NODES} == {NOW + HOUR}


def test_sums_keep_their_distance_however_fast_the_news_comes(live):
    def gap(network):
        network.power["farm-02"][5] = np.nan
        network.power["farm-03"][5] = np.nan
        network.write()

    network = live(before=gap)
    log = record(network)
    for count in range(1, 100):
        network.power["farm-03"][5] = np.nan if count % 2 else 50
        network.write("farm-03")
        network.run(0.1)
    assert 5 <= len({m.attempt for *_, m in log if holds(m, waves.Survey)}) <= 10


def test_an_idle_cluster_sends_only_heartbeats(live):
    network = live()
    log = record(network)
    network.run(HOUR - 100)
    assert {type(message) for *_, message in log} == {Heartbeat}


def test_routine_traffic_does_not_grow_with_the_history_or_its_gaps(live):
    def gaps(network):
        network.power["farm-02"][:48:2] = np.nan
        network.write()

    def surveyed(before):
        network = Live()
        before(network)
        network.start().run(10)
        log = record(network)
        network.until(1)
        return sum(len(write_frame(0, m)) for *_, m in log if holds(m, waves.Inventory))

    assert surveyed(gaps) == pytest.approx(surveyed(lambda _: None), rel=0.02)


def test_secrets_are_agreed_once_a_day_and_then_forgotten(live):
    network = live()
    log, masks = record(network), network.machines["farm-01"].farm.masks()
    network.until(23)
    assert not any(holds(message, SignedKey) for *_, message in log)
    network.until(24, seconds=0.001)
    assert network.machines["farm-01"].farm._masks is not masks
    network.until(30)
    keys = {part for *_, message in log for part in parts(message) if isinstance(part, SignedKey)}
    assert len(keys) == 6
    assert network.outlook().actuals_until == NOW + 30 * HOUR


@pytest.mark.parametrize("step", [pytest.param(900, marks=pytest.mark.slow), 2 * HOUR])
def test_after_a_change_of_step_the_outlook_and_refits_go_on(live, step):
    network = live(refit_seconds=6 * HOUR).until(2)
    before = forecasts(network.outlook())
    network.change(step_seconds=step)
    report = network.outlook()
    assert report.step_seconds == step
    hours = [before[NOW + hour * HOUR] for hour in range(4, 4 + max(step // HOUR, 1))]
    assert forecasts(report)[NOW + 4 * HOUR] == pytest.approx(np.mean(hours))
    assert not report.missing

    report = network.until(4).outlook()
    assert report.actuals_until == NOW + 4 * HOUR
    hours = [network.total(NOW + (3 - back) * HOUR)[0] for back in range(max(step // HOUR, 1))]
    assert report.recent[-1].actual_mw == pytest.approx(hours[-1], abs=1e-4)
    network.until(14)
    assert "had only" in network.status(DCC).last_failure
    network.until(33)
    assert network.model(DCC).provenance.step_seconds == step
    assert not network.status(DCC).last_failure


def test_a_new_rating_changes_no_total(live):
    network = live().until(2)
    before = network.outlook()
    first, second, *others = network.sites
    derated = replace(second, changes=((NOW + 6 * HOUR, 50.0),))
    network.change([replace(first, capacity_mw=200.0), derated, *others])
    after = network.outlook()
    assert after.capacity_mw == 700
    assert (forecasts(after), after.recent) == (forecasts(before), before.recent)
    assert not any("partial" in period.flags for period in after.periods)


def test_a_total_is_judged_against_the_capacity_that_it_was_summed_for(live):
    network = live().until(2)
    first, *others = network.sites
    network.change([replace(first, capacity_mw=400.0), *others])
    gossip = network.machines[DCC].gossip
    model, times = gossip.record.model, gossip.totals.forecast.times
    actual, forecast = np.array([network.total(time) for time in times.tolist()]).T
    is_past = times < NOW + 2 * HOUR
    assert model.capacity_mw == 900
    expected = model.outlook(times, 1.5 * forecast, np.where(is_past, 1.5 * actual, np.nan))
    served = outlook_from(model, gossip.totals)
    np.testing.assert_allclose(
        served.quantiles([0.01, 0.5]), expected.quantiles([0.01, 0.5]) / 1.5, atol=1e-3
    )


@pytest.mark.parametrize("change", ["joins", "is renamed"])
def test_a_new_name_changes_no_past_total_and_only_a_join_scales_coming_ones(live, change):
    *five, sixth = SITES
    network = live(five).until(2)
    before = network.outlook()
    network.stalled["farm-06"] = 0  # it brings no history
    network.change([*five[: 5 if change == "joins" else 4], sixth])
    network.start().run(60)
    after = for_delivery(network.outlook(block_seconds=4 * HOUR))
    assert after.recent == before.recent
    factor = 1.2 if change == "joins" else 1
    assert list(forecasts(after).values()) == pytest.approx(
        [factor * mw for mw in forecasts(before).values()]
    )
    assert {"partial" in period.flags for period in after.periods} == {change == "joins"}
    assert after.blocks[1].complete == (change != "joins")


def widths(report):
    return np.array([(p.up_mw + p.down_mw) / p.capacity_mw for p in report.periods])


def test_a_farm_that_joins_within_the_outlook_has_reserves_for_the_larger_fleet(live):
    def large(network):
        network.power["farm-06"] = sum(network.power[site.name] for site in SITES[:3])
        network.write()

    *five, sixth = SITES
    sixth = replace(sixth, capacity_mw=300.0, start=NOW + 5 * HOUR)
    smaller = Live(five).start()
    smaller.run(10)
    before = smaller.outlook()
    network = live([*five, sixth], before=large)
    report = network.outlook()
    assert (report.capacity_mw, report.missing, report.warning_codes) == (500, (), ("model",))
    assert [p.capacity_mw for p in report.periods] == [500] * 5 + [800] * 8
    assert report.periods[6].forecast_mw == pytest.approx(network.total(NOW + 6 * HOUR)[1])
    np.testing.assert_allclose(widths(report), widths(before), rtol=0.35)


@pytest.mark.parametrize("is_running", [True, False])
def test_a_farm_that_leaves_within_the_outlook_stays_in_the_fleet_that_was_summed(live, is_running):
    network = live()
    *five, sixth = SITES
    network.change([*five, replace(sixth, end=NOW + HOUR)])
    if not is_running:
        network.crash(sixth.name)
        network.after(HOUR - 120, network.start)
        network.after(HOUR, lambda: network.crash(sixth.name))
    report = network.until(5, 60).outlook()
    assert (report.capacity_mw, report.missing, report.actuals_until) == (500, (), NOW + 5 * HOUR)
    assert [p.capacity_mw for p in report.periods] == [600] * 8 + [500] * 5
    assert not any(p.silent_up_mw for p in report.periods)
    latest = report.recent[-1]
    assert (latest.capacity_mw, latest.coverage) == (600, pytest.approx(1 if is_running else 5 / 6))
    assert not is_running or latest.actual_mw == pytest.approx(network.total(NOW + 4 * HOUR)[0])


def test_after_a_change_of_step_the_earlier_history_is_the_prior_until_the_new_is_longer(live):
    network = live().until(2)
    before = network.model(DCC)
    network.change(step_seconds=2 * HOUR)
    after = network.until(8).fit(FitRequest(settings=FitSettings(components=2)))
    assert (after.samples, after.prior_source) == (3, "borrowed")
    assert quantile_gap(after, before) < 0.03


@pytest.mark.parametrize("cause", ["lead", "overwritten", "sound"])
def test_a_history_of_fresher_forecasts_widens_the_outlook_until_it_is_outweighed(live, cause):
    def short(network):
        read, lead = network.files_of, HOUR if cause == "lead" else None
        network.files_of = lambda farm: replace(read(farm), lead_seconds=lead)

    plain = widths(live().until(1).outlook())
    network = live(before=short, refit_seconds=6 * HOUR, window_seconds=4 * DAY)
    for power in network.power.values() if cause == "overwritten" else ():
        power[network.times == NOW + 2 * HOUR, 1] += 3
    grown = widths(network.until(1).outlook()) / plain
    if cause == "sound":
        assert (grown == 1).all()
        return
    assert grown[9:].mean() > 1.15
    assert not any(map(network.codes, NODES))
    assert network.until(13).machines[DCC].gossip.totals.fresh_history.share < 0.9


def test_a_roster_does_not_make_the_cluster_forget_who_is_down(live):
    network = live(settle_seconds=2 * HOUR)
    network.crash("farm-03")
    network.until(2, seconds=-600)
    machine = network.machines["farm-01"]
    network.change(keep_models=5)
    assert network.machines["farm-01"] is machine
    assert network.until(3).outlook().actuals_until == NOW + HOUR


def test_two_rosters_with_one_serial_share_no_acceptance(live):
    network = live()
    network.settings["deadline_seconds"] = 600
    network.publish(network.text(), via="farm-01")
    network.run(1)
    for farm in network.cluster.farms[1:]:
        network.accept(farm)
    network.run(1)
    network.settings["deadline_seconds"] = 1
    rival = next_roster(network.authority, None, network.now + 5, text=network.text())
    network.keepers["farm-01"].hear("operator", RosterNews(1, (), rival.signed))
    network.accept("farm-01")
    network.run(2 * HOUR)
    assert {keeper.state.newest for keeper in network.keepers.values()} == {rival}
    assert {machine.context.cluster.deadline_seconds for machine in network.machines.values()} == {
        None
    }
    assert network.keepers[DCC].awaited() == list(network.cluster.farms[1:])


def broken(*_, **__):
    raise AttributeError("a reading, 12.345")


def test_a_mistake_in_the_roots_own_code_fails_the_fit_at_once(live, monkeypatch, caplog):
    network = live()
    monkeypatch.setattr(exact, "fit_dynamics", broken)
    started = network.now
    with pytest.raises(
        WindmeshError, match=r"windmesh itself failed at farm-0. \(AttributeError\)"
    ):
        network.fit()
    assert network.now - started < 5
    assert "in broken" in caplog.text
    assert "12.345" not in caplog.text.replace('raise AttributeError("a reading, 12.345")', "")


def test_a_mistake_in_a_sum_shows_in_status_and_is_retried_slowly(live, monkeypatch):
    network = live()
    log = record(network)
    with monkeypatch.context() as patch:
        patch.setattr(script, "recent_totals", broken)
        network.until(1, seconds=200)
        assert "sum_failed" in {code for name in NODES for code in network.codes(name)}
        assert len({m.attempt for *_, m in log if isinstance(m, Invite)}) < 60
    network.run(60)
    assert network.outlook().actuals_until == NOW + HOUR
    assert not any(map(network.codes, NODES))


def test_a_refused_trial_raises_no_alarm_and_a_good_one_clears_none(live):
    network = live()
    nothing = FitRequest(end=NOW - 30 * DAY)
    with pytest.raises(InputError, match="no hours"):
        network.fit(replace(nothing, trial=True))
    status = network.status(DCC)
    assert (status.last_failure, status.fit.trial) == ("", True)
    with pytest.raises(InputError, match="no hours"):
        network.fit(nothing)
    network.fit(FitRequest(settings=FitSettings(components=2), trial=True))
    assert network.status(DCC).last_failure


def test_exclude_refits_with_the_clusters_prior(live):
    network = live(prior="prior.json")
    borrowed = network.model(DCC).mixture.scaled(1 / 600)
    settings = FitSettings(components=2, borrowed=borrowed)
    network.machines[COORDINATOR].refits.read_prior = lambda: settings
    request = FitRequest(
        settings=FitSettings(components=2), exclusion=Exclusion(0, 0, NOW - 3 * DAY)
    )
    assert network.fit(request, via=COORDINATOR).prior_source != "default"


def test_a_farm_whose_files_hang_holds_up_no_sum(live):
    network = live(deadline_seconds=60)
    read = network._read_files
    network._read_files = lambda farm: farm == "farm-02" or read(farm)
    report = network.until(1, seconds=70).outlook()
    assert (report.actuals_until, report.late[0].name) == (NOW + HOUR, "farm-02")


def test_a_sum_in_the_middle_of_a_fit_does_not_disturb_it(live):
    network = live()
    network.until(1, seconds=-30)
    fit_id = network.submit(FitRequest(settings=FitSettings(components=2), pace_seconds=10))
    network.until(1, seconds=900)
    assert network.machines[DCC].gossip.outcomes[fit_id].result is Result.DONE
    assert (network.model(DCC).samples, len(network.ledger().book.error)) == (96, 97)
