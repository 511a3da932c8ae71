"""What becomes of the history as files, farms and capacities change, on the in-memory network."""

from dataclasses import replace

import numpy as np
import pytest

import windmesh
from tests.protocol import fleets
from tests.protocol.audit import Audit
from tests.protocol.fleets import change_fleet, ledger_of, rows_of
from tests.protocol.recording import holds, parts, record, when_sent
from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError, StoreError, WindmeshError
from windmesh.cluster.fleet import DCC, Cluster
from windmesh.data.periods import Periods
from windmesh.data.series import Series
from windmesh.estimation.problem import FitSettings
from windmesh.ledger.entries import Entries
from windmesh.ledger.ledger import Exclusion
from windmesh.model.reserve import quantile_gap
from windmesh.privacy.offer import Permissions
from windmesh.privacy.record import MemoryRecord, Release
from windmesh.protocol import waves
from windmesh.protocol.consensus_filter import PaperSettings
from windmesh.protocol.jobs import FitRequest, Method, Result
from windmesh.protocol.ports import MemoryStore
from windmesh.protocol.summing import script
from windmesh.readings.sets import read_set
from windmesh.simulation.network import Network

FIRST = 1735689600  # of the synthetic farms' 240 hours


def day(number):
    return FIRST + number * DAY


def fit(network, via=DCC, **request):
    return network.fit(FitRequest(settings=FitSettings(components=2), **request), via)


def notes(model):
    return " ".join(model.provenance.notes)


def problems(network, name):
    return " ".join(map(str, network.status(name).troubles))


def totals(network, farm="farm-02"):
    return [entries.watts.tolist() for entries in ledger_of(network, farm)]


def assert_is_the_fit_on_the_ledger(network, model, farm="farm-02"):
    book = ledger_of(network, farm).between(model.provenance.start, model.provenance.end)
    expected = fleets.fit_on_ledger(
        book,
        book.error.times,
        model.capacity_mw,
        components=2,
        times=book.error.times,
    )
    assert model.samples == expected.samples
    assert quantile_gap(model, expected) < 1e-5
    times, actual = day(20) + HOUR * np.arange(6), [150, 170, *4 * [np.nan]]
    ours, theirs = (
        m.outlook(times, np.full(6, 200), actual).quantiles([0.01, 0.99]) for m in (model, expected)
    )
    assert abs(ours - theirs).max() < 1e-5 * model.capacity_mw


def failing(message):
    def fail(*_):
        raise StoreError(message)

    return fail


def restamp(network, farm):
    series = network.readings[farm]
    network.readings[farm] = Series(series.times - HOUR, series.power)


def test_a_corrected_stamp_sends_nothing_new_and_shows_in_status(cluster_of):
    network = cluster_of()
    before, first = fit(network), totals(network)
    restamp(network, "farm-01")
    log = record(network)
    assert quantile_gap(fit(network), before) == 0
    assert totals(network) == first
    assert not any(holds(message, waves.MaskedSum) for *_, message in log)
    assert "differ from what it released for 2" in problems(network, "farm-01")
    assert not problems(network, "farm-02")


def test_excluding_the_periods_that_differ_ends_the_alarm_at_once(cluster_of):
    network = cluster_of()
    fit(network)
    series = network.readings["farm-01"]
    halved = np.where(series.times < day(1), 0.5, 1)[:, None]
    network.readings["farm-01"] = Series(series.times, series.power * halved)
    fit(network)
    assert "differ from what it released" in problems(network, "farm-01")
    fit(network, exclusion=Exclusion(0, day(0), day(1)))
    assert not problems(network, "farm-01")


def test_back_filled_zeros_are_summed_only_with_consent_and_only_those_allowed(
    cluster_of, farm_set
):
    network, true = cluster_of(), farm_set.readings["farm-01"]
    network.readings["farm-01"] = Series(true.times, true.power * (true.times >= day(2))[:, None])
    with Audit(network).listening() as audit:
        fit(network)
        first = np.array(totals(network))
        network.readings["farm-01"] = true
        audit.allow("farm-01", fleets.correct(network, "farm-01", day(0), day(1)))
        # The others' files have changed or lost those hours. They repeat what they released.
        restamp(network, "farm-03")
        network.readings["farm-04"] = network.readings["farm-04"].between(day(5), None)
        model = fit(network)
        moved = (np.array(totals(network)) - first) / 1e6
        np.testing.assert_allclose(moved[0, :24], true.forecast[:24], atol=1e-6)
        assert not moved[:, 24:].any()
        assert_is_the_fit_on_the_ledger(network, model)
        # The consent was for those values, and not for whatever the files say next.
        restamp(network, "farm-01")
        assert quantile_gap(fit(network), model) == 0


def test_an_exclusion_does_not_put_a_model_of_a_few_hours_in_service(cluster_of):
    network = cluster_of()
    before = fit(network)
    with pytest.raises(WindmeshError, match="exclusion stands, but it had only 7 hours"):
        fit(network, exclusion=Exclusion(0, day(0), day(10) - 7 * HOUR))
    assert network.model(DCC).provenance.fit_id == before.provenance.fit_id


@pytest.mark.parametrize("change", ["is removed", "is backdated", "is derated"])
def test_a_farm_stays_in_the_past_fleet_whatever_a_later_file_says(cluster_of, farm_set, change):
    *five, last = farm_set.sites
    network = cluster_of(now=day(10))
    with Audit(network).listening():
        fit(network, end=day(5))
        lowered = {
            "is removed": [],
            "is backdated": [replace(last, end=day(8))],
            "is derated": [replace(last, capacity_mw=1.0)],
        }
        fit(change_fleet(network, five + lowered[change]))
    error = ledger_of(network, "farm-02").error
    assert (len(error), set(error.fleet_mw.round(6))) == (240, {farm_set.capacity_mw})
    assert error.stands_in_for(last.name).sum() == (120 if change == "is removed" else 0)


def test_an_excluded_span_leaves_every_later_fit_until_it_is_undone(cluster_of):
    network = cluster_of()
    whole = fit(network)
    network.crash("farm-05")
    log = record(network)
    assert fit(network, exclusion=Exclusion(0, day(1), day(3))).samples == 192
    assert not any(holds(message, waves.MaskedSum) for *_, message in log)
    fit(network.start())
    for name in set(network.machines) - {"farm-05"}:
        network.crash(name)
    alone = fit(network, via="farm-05")
    assert alone.samples == 192
    assert "Left out by `windmesh exclude`: 48 hours" in notes(alone)
    network.start().run(5)
    assert quantile_gap(fit(network, exclusion=Exclusion(0, day(0), day(9), undo=True)), whole) == 0


@pytest.mark.parametrize("change", ["joins", "leaves", "is renamed", "is derated", "grows"])
def test_a_changed_fleet_has_its_own_model_at_once_from_the_whole_history(
    cluster_of, farm_set, change
):
    *four, fifth, sixth = farm_set.sites
    network = cluster_of([*four, fifth])
    before, first = fit(network), totals(network)
    network.readings["farm-06"] = farm_set.readings["farm-05"]
    last = {
        "joins": [fifth, sixth],
        "leaves": [],
        "is renamed": [replace(fifth, name=sixth.name)],
        "is derated": [replace(fifth, capacity_mw=fifth.capacity_mw / 2)],
        "grows": [replace(fifth, capacity_mw=fifth.capacity_mw * 2)],
    }[change]
    change_fleet(network, four + last)
    assert "for an earlier fleet" in problems(network, DCC)
    network.run(5)
    model, capacity = network.model(DCC), sum(site.capacity_mw for site in four + last)
    assert (model.farms, model.capacity_mw, model.samples) == (network.cluster.farms, capacity, 240)
    np.testing.assert_allclose(model.means / capacity, before.means / before.capacity_mw, rtol=1e-6)
    assert "240 of the 240 periods had" in notes(model)
    assert totals(network) == first
    assert not any(problems(network, name) for name in network.machines)


def test_dates_in_the_cluster_file_give_each_period_its_set_and_capacity(cluster_of, farm_set):
    first, *middle, last = farm_set.sites
    first = replace(first, end=day(8), changes=((day(4), 1000.0),))
    network = cluster_of([first, *middle, replace(last, start=day(2))])
    fleets.permit(network, first.name, dominant=True)
    model, error = fit(network), ledger_of(network, "farm-02").error
    rest = sum(site.capacity_mw for site in middle)
    assert error.sizes()[[47, 48, 191, 192]].tolist() == [5, 6, 6, 5]
    expected = [first.capacity_mw, first.capacity_mw + last.capacity_mw, 1000 + last.capacity_mw]
    assert (error.capacity_mw[[47, 95, 96]] - rest).tolist() == expected
    assert (model.farms, model.capacity_mw) == (network.cluster.farms[1:], rest + last.capacity_mw)
    assert "192 of the 240 periods had other farms" in notes(model)
    assert "Gaps" not in notes(model)
    assert_is_the_fit_on_the_ledger(network, model)


def test_the_model_changes_by_itself_when_a_farms_date_comes(cluster_of, farm_set):
    *five, last = farm_set.sites
    network = cluster_of([*five, replace(last, start=day(10) + 60)], now=day(10))
    assert len(fit(network).farms) == 5
    network.run(65)
    assert len(network.model(DCC).farms) == 6


def test_a_rolling_file_or_an_old_one_deletes_nothing(cluster_of, farm_set):
    network, series = cluster_of(), farm_set.readings["farm-01"]
    before = fit(network)
    for kept in ((series.times < day(2)) | (series.times >= day(8)), series.times < day(1)):
        network.readings["farm-01"] = rows_of(series, kept)
        model = fit(network)
        assert (model.samples, model.provenance.notes) == (240, ())
        assert quantile_gap(model, before) == 0


def with_gaps(network, share=0.05):
    random = np.random.default_rng(0)
    for farm, series in network.readings.items():
        network.readings[farm] = rows_of(series, random.random(len(series)) >= share)
    return network


def test_incomplete_periods_are_summed_only_with_settle_after(cluster_of):
    strict = fit(with_gaps(cluster_of()))
    assert strict.samples < 190
    assert f"cost {240 - strict.samples} hours" in notes(strict)
    network = with_gaps(cluster_of(settle_seconds=DAY))
    with Audit(network).listening():
        model = fit(network)
    assert model.samples >= 236
    assert f"{model.samples - strict.samples} of the {model.samples} periods are provis" in notes(
        model
    )
    assert_is_the_fit_on_the_ledger(network, model)


def test_a_period_settles_only_when_it_is_old_and_late_rows_heal_it(cluster_of, farm_set):
    network, true = cluster_of(settle_seconds=2 * DAY, now=day(10)), farm_set.readings["farm-01"]
    network.readings["farm-01"] = true.between(None, day(7))
    assert fit(network).provenance.end == day(8)
    assert ledger_of(network, "farm-02").error.sizes()[[167, 168]].tolist() == [6, 5]
    network.readings["farm-01"] = true
    assert fit(network).samples == 240
    true_errors = farm_set.total().actual - farm_set.total().forecast
    np.testing.assert_allclose(np.array(totals(network)[1]) / 1e6, true_errors, atol=1e-5)
    assert not problems(network, "farm-01")


@pytest.mark.parametrize("lacking", ["a required farm", "half of the farms", "most capacity"])
def test_an_incomplete_period_needs_a_majority_and_every_required_farm(
    cluster_of, farm_set, lacking
):
    first, *others = farm_set.sites
    first = replace(first, required=lacking == "a required farm")
    first = replace(first, capacity_mw=600.0) if lacking == "most capacity" else first
    others[2:] = (
        [replace(site, capacity_mw=999.0) for site in others[2:]]
        if "half" in lacking
        else others[2:]
    )
    network = cluster_of([first, *others], settle_seconds=DAY)
    for farm in network.cluster.farms[: 3 if "half" in lacking else 1]:
        network.readings[farm] = network.readings[farm].between(day(1), None)
    assert fit(network).samples == 216


def test_without_does_not_leave_out_a_required_farm(cluster_of, farm_set):
    network = cluster_of([replace(farm_set.sites[0], required=True), *farm_set.sites[1:]])
    with pytest.raises(InputError, match="marks farm-01 as required"):
        fit(network, without=("farm-01",))


@pytest.mark.parametrize("trouble", ["down", "unreadable", "a day ahead"])
def test_new_hours_are_summed_once_a_farm_has_been_away_for_settle_after(cluster_of, trouble):
    network = cluster_of(settle_seconds=100)
    fit(network, end=day(5))
    if trouble == "down":
        network.crash("farm-03")
    elif trouble == "a day ahead":
        network.skew["farm-03"] = DAY
    else:
        network.privacy["farm-03"].record.read = failing("the disk has failed")
    assert fit(network).samples == 120
    network.run(100)
    assert fit(network).samples == 240


def test_only_the_larger_side_of_a_partition_sums(cluster_of):
    network = cluster_of(settle_seconds=10)
    fit(network, end=day(5))
    with Audit(network).listening():
        network.partition(["farm-01", DCC])
        network.run(11)
        assert fit(network, via="farm-01").samples == 120
        assert fit(network, via="farm-02").samples == 240
        network.heal()
        network.run(30)
    assert network.model(DCC).samples == 240


def test_one_new_hour_sends_one_hour(cluster_of):
    network = cluster_of()
    fit(network, end=day(10) - HOUR)
    log = record(network)
    assert fit(network).samples == 240
    sent = [part for *_, message in log for part in parts(message)]
    assert max(len(part) for part in sent if isinstance(part, Entries)) == 1
    assert max(len(part.edges) for part in sent if isinstance(part, Periods)) == 2


def test_history_goes_only_to_the_farm_that_lacks_it(cluster_of):
    network = cluster_of()
    fit(network)
    network.crash(leaf := network.cluster.topology.by_centrality[-1])
    network.stores[leaf] = MemoryStore()
    log = record(network.start())
    fit(network)
    assert totals(network, leaf) == totals(network, network.cluster.topology.by_centrality[0])
    assert len([1 for *_, message in log if holds(message, waves.Install)]) <= 2


def test_a_root_that_has_lost_its_ledger_fetches_it_and_sums_nothing_again(cluster_of):
    network = cluster_of()
    fit(network)
    first = totals(network)
    network.crash(root := network.cluster.topology.by_centrality[0])
    network.stores[root] = MemoryStore()
    log = record(network.start())
    assert fit(network).samples == 240
    assert totals(network, root) == first
    assert not any(holds(message, waves.MaskedSum) for *_, message in log)


@pytest.mark.parametrize("stale", [0, -1])
def test_a_farm_that_missed_a_sum_and_fits_alone_displaces_nothing(cluster_of, stale):
    network = cluster_of(refit_seconds=600)
    farm = network.cluster.topology.by_centrality[stale]
    fit(network, end=day(5))
    network.stores[farm].save_ledger = failing("the disk is full")
    when_sent(network, waves.Prepare, lambda: network.crash(farm))
    newer = fit(network)
    network.partition([farm])
    assert fit(network.start(), via=farm).samples == 120
    network.heal()
    network.run(30)
    assert {network.model(name).provenance.fit_id for name in network.machines} == {
        newer.provenance.fit_id
    }
    network.run(600)
    assert network.machines[DCC].gossip.state.outcome.result is Result.UNCHANGED
    assert len(network.machines[farm].farm.ledger.book.error) == 240


def test_the_advice_after_a_death_in_the_first_sum_works(cluster_of):
    network = cluster_of()
    leaf = network.cluster.topology.by_centrality[-1]
    with Audit(network).listening():
        when_sent(network, waves.Contribute, lambda: network.crash(leaf, noticed_after=4))
        with pytest.raises(WindmeshError, match=f"--without {leaf} to sum 240 hours"):
            fit(network)
        started = network.now
        model = fit(network, without=(leaf,))
        assert network.now - started < network.cluster.patience_seconds
        assert (model.samples, model.farms) == (240, network.cluster.farms)
        assert "240 of the 240 periods are provisional" in notes(model)
        assert_is_the_fit_on_the_ledger(network, model, network.cluster.topology.by_centrality[0])
        assert fit(network.start()).provenance.notes == ()


def test_a_death_later_in_a_long_sum_leaves_its_earlier_batches(cluster_of, monkeypatch):
    monkeypatch.setattr(script, "BATCH_PERIODS", 120)
    monkeypatch.setattr(script, "PAGE", 60)
    network = cluster_of()
    leaf = network.cluster.topology.by_centrality[-1]
    when_sent(network, waves.Install, lambda: network.crash(leaf), count=5)
    assert fit(network).samples == 120


def test_more_is_summed_than_the_window(cluster_of):
    network = cluster_of(window_seconds=2 * DAY)
    assert fit(network).samples == 48
    assert len(ledger_of(network, "farm-01").error) == 240


def test_a_change_of_step_keeps_the_history_and_says_so(cluster_of, farm_set):
    network = cluster_of()
    before = fit(network, end=day(5))
    for farm, series in farm_set.readings.items():
        network.readings[farm] = Series(series.times[::2], series.power[::2], 2 * HOUR)
    model = fit(change_fleet(network, farm_set.sites, step_seconds=2 * HOUR))
    assert (model.samples, model.provenance.start) == (60, day(5))
    assert "120 hours at a step of 1h, which a fit at 2h can't use" in notes(model)
    for farm in network.cluster.farms:
        fleets.correct(network, farm)
    assert fit(network).samples == 120
    network.readings |= farm_set.readings
    assert quantile_gap(fit(change_fleet(network, farm_set.sites, step_seconds=HOUR)), before) == 0


def released_by_version_1(record, release):
    record._last = replace(record._last, forgotten=(release,))


def test_hours_released_without_values_need_every_owners_consent(cluster_of):
    network, span = cluster_of(), Periods.between(day(0), day(5))
    for farm in network.cluster.farms:
        released_by_version_1(network.privacy[farm].record, Release(network.cluster.farms, span))
    model = fit(network)
    assert model.samples == 120
    assert "refused 120 hours" in notes(model)
    for farm in network.cluster.farms:
        assert fit(network).samples == 120
        fleets.correct(network, farm)
    assert fit(network).samples == 240


def test_the_papers_method_still_runs_on_hours_released_without_values(farm_set):
    network = Network(
        Cluster.of(farm_set.sites),
        farm_set.readings,
        permissions=Permissions(paper=True, dominant=True),
    ).start()
    for privacy in network.privacy.values():
        released_by_version_1(
            privacy.record, Release(network.cluster.farms, Periods.between(day(0), day(5)))
        )
    paper = PaperSettings(max_iterations=1)
    assert fit(network, method=Method.PAPER, paper=paper, days=1).provenance.start == day(0)


def test_a_farm_that_lost_its_whole_state_gives_no_second_value(cluster_of):
    network = cluster_of()
    fit(network)
    first = totals(network)
    network.stores["farm-03"] = MemoryStore()
    network.privacy["farm-03"] = replace(network.privacy["farm-03"], record=MemoryRecord())
    for farm in ("farm-01", "farm-03"):
        restamp(network, farm)
    fleets.correct(network, "farm-01")
    fit(fleets.restart(network, "farm-03"))
    assert totals(network) == first


@pytest.mark.slow
def test_a_day_after_a_join_the_model_is_as_good_as_one_from_the_true_month(public_data):
    """The CRPS of the next 30 days, over joins by each of the ten farms in ten different months."""
    farm_set = read_set(public_data / "sets" / "gefcom2014")
    total, scores = farm_set.total(), []
    for number, site in enumerate(farm_set.sites):
        start = int(total.times[0]) + 30 * number * DAY
        joiner, end = replace(site, start=start + 29 * DAY), start + 30 * DAY
        sites = [joiner if other is site else other for other in farm_set.sites]
        network = Network(Cluster.of(sites), farm_set.readings).start()
        month, test = total.between(start, end), total.between(end, end + 30 * DAY)
        true = windmesh.fit(month.actual, month.forecast, farm_set.capacity_mw)
        models = network.fit(FitRequest(start=start, end=end)), true
        scores.append([crps(model, test) for model in models])
    joined, true = np.array(scores).T
    print("CRPS over that of the true month:", (joined / true).round(3), joined.sum() / true.sum())
    assert joined.sum() < 1.02 * true.sum()


def crps(model, test):
    levels = (np.arange(50) + 0.5) / 50
    miss = (test.actual - test.forecast)[:, None] - model.error_given(test.forecast).quantiles(
        levels
    )
    return 2 * np.maximum(levels * miss, (levels - 1) * miss).mean()
