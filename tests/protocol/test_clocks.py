"""One member's clock is a year out, on the in-memory network."""

from dataclasses import replace

import pytest

from tests.clusters import central_fit
from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import WindmeshError
from windmesh.cluster.fleet import COORDINATOR, DCC, Cluster
from windmesh.model.reserve import quantile_gap
from windmesh.protocol.jobs import FitRequest, JobState
from windmesh.readings.synthetic import START, synthetic_set
from windmesh.simulation.network import Network

YEAR = 365 * DAY
INTERVAL = 600
FARM_SET = synthetic_set(4, days=3)
FARMS = tuple(site.name for site in FARM_SET.sites)
ROOT = Cluster.of(FARM_SET.sites, threshold_km=10_000).topology.by_centrality[0]
LEAF = next(farm for farm in FARMS if farm != ROOT)


def started(skew, now=START + 2 * DAY, **settings):
    """The files hold a day more than the true clock allows, which a farm that is ahead offers."""
    cluster = Cluster.of(FARM_SET.sites, threshold_km=10_000, **settings)
    network = Network(cluster, FARM_SET.readings, now=now)
    network.skew.update(skew)
    network.start().run(1)
    return network


def jobs(network):
    return len(network.machines[DCC].gossip.outcomes)


@pytest.mark.parametrize("skew", [YEAR, -YEAR])
@pytest.mark.parametrize("name", [ROOT, LEAF, DCC, COORDINATOR])
def test_no_wrong_period_is_summed_and_all_is_right_once_the_clock_is(name, skew):
    network = started({name: skew}, settle_seconds=DAY)
    if name in FARMS:
        with pytest.raises(WindmeshError, match=f"{name}.*its clock is 365 days"):
            network.fit(via=name)
    else:
        assert network.fit(via=name).provenance.end == START + 2 * DAY
    assert abs(network.status(DCC).fit.order / 1000 - network.now) < HOUR

    network.skew.clear()
    model = network.fit()
    assert quantile_gap(model, central_fit(FARM_SET, end=START + 2 * DAY)) < 1e-9


@pytest.mark.parametrize("skew", [YEAR, -YEAR])
@pytest.mark.parametrize("name", [ROOT, COORDINATOR])
def test_refits_keep_their_interval(name, skew):
    network = started({}, refit_seconds=INTERVAL)
    network.run(10)
    network.skew[name] = skew
    network.run(3 * INTERVAL + 60)
    assert jobs(network) == 4


def test_a_model_is_dated_by_the_others_when_the_roots_clock_is_wrong():
    network = started({})
    network.fit()
    network.skew[ROOT] = YEAR
    network.run(15)
    assert abs(network.fit(FitRequest(days=1)).provenance.made_at - network.now) < HOUR


def test_a_refit_that_fell_due_while_all_were_down_starts_at_once():
    network = started({}, refit_seconds=INTERVAL)
    network.run(10)
    for name in network.cluster.members:
        network.crash(name)
    network.run(INTERVAL)
    network.start().run(30)
    assert jobs(network) == 2


@pytest.mark.parametrize("cause", ["a clock", "a stored job"])
def test_after_a_partition_the_later_fit_stands_though_the_other_side_made_more(cause):
    network = started({})
    network.fit()
    if cause == "a clock":
        network.skew[ROOT] = YEAR
    else:
        job = network.stores[ROOT].load_job()
        ahead = replace(job.job, id="ahead", order=job.job.order + YEAR * 1000)
        network.stores[ROOT].save_job(JobState(ahead, job.outcome))
        network.crash(ROOT)
        network.start()
    network.run(30)
    other = next(farm for farm in FARMS if farm not in (ROOT, LEAF))
    network.partition([ROOT, LEAF])
    for _ in range(3):
        network.fit(FitRequest(days=1), via=ROOT)
    latest = network.fit(via=other).provenance.fit_id
    network.heal()
    network.run(30)
    assert {network.model(name).provenance.fit_id for name in network.machines} == {latest}
