"""Real processes are killed and frozen while a fit is provably running."""

import asyncio
import signal
from contextlib import suppress

import psutil
import pytest

from tests.clusters import central_fit, eventually, running_cluster, start_all
from windmesh.base.errors import WindmeshError
from windmesh.estimation.problem import FitSettings
from windmesh.model.reserve import quantile_gap
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.synthetic import synthetic_set

PACED = FitRequest(pace_seconds=0.03)


async def fit_and_interrupt(local, interrupt):
    """Calls `interrupt` once EM is under way, and shows that the fit had not ended by then."""
    seen = []

    def watch(running, queued):
        if not queued and not seen and running.stage == "em" and running.iteration >= 2:
            interrupt()
            seen.append(running.iteration)

    model = await local.client.fit(PACED, watch)
    assert seen
    assert seen[0] < model.iterations - 5
    return model


def serves(local, name, model):
    with suppress(WindmeshError):
        return asyncio.run(local.client.model(name)).provenance.fit_id == model.provenance.fit_id


def break_each(local, farm_set, victims, number):
    expected = central_fit(farm_set)
    for victim in victims:
        process = local.processes[victim]
        try:
            model = asyncio.run(fit_and_interrupt(local, lambda p=process: p.send_signal(number)))
            for name in {*local.cluster.farms, "dcc"} - {victim}:
                eventually(lambda name=name, model=model: serves(local, name, model))
                assert quantile_gap(asyncio.run(local.client.model(name)), expected) < 1e-5
        finally:
            process.send_signal(signal.SIGCONT)
        if number == signal.SIGKILL:
            local.stop(victim)
        start_all(local)
        eventually(lambda victim=victim, model=model: serves(local, victim, model))
    assert not any("Traceback" in local.log(name) for name in local.cluster.members)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_each_of_twelve_members_in_turn(tmp_path, number):
    farm_set = synthetic_set(10, days=30)
    with running_cluster(tmp_path, farm_set) as local:
        break_each(local, farm_set, local.cluster.members, number)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    farm_set = synthetic_set(3, days=30)
    with running_cluster(tmp_path_factory.mktemp("kills"), farm_set) as local:
        yield local, farm_set


def test_the_root_and_the_coordinator_are_killed_and_the_dcc_is_frozen(small):
    local, farm_set = small
    root = local.cluster.topology.by_centrality[0]
    break_each(local, farm_set, [root, "coordinator"], signal.SIGKILL)
    break_each(local, farm_set, ["dcc"], signal.SIGSTOP)


def test_a_fit_completes_after_every_process_is_killed(small):
    local, farm_set = small

    def power_cut():
        for process in local.processes.values():
            process.kill()
        local.stop(*local.processes)
        raise InterruptedError

    before = asyncio.run(local.client.fit(FitRequest(days=1)))
    with pytest.raises(InterruptedError):
        asyncio.run(fit_and_interrupt(local, power_cut))
    local.start("dcc")
    eventually(lambda: serves(local, "dcc", before))
    start_all(local)
    eventually(lambda: not serves(local, "dcc", before))
    assert quantile_gap(asyncio.run(local.client.model("dcc")), central_fit(farm_set)) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("farms", [3, pytest.param(10, marks=pytest.mark.long)])
def test_two_hundred_fits_leave_memory_files_and_the_store_bounded(tmp_path, farms):
    def fit_and_measure(count):
        for number in range(count):
            request = FitRequest(days=1 + number % 10, settings=FitSettings(tolerance=1e-4))
            asyncio.run(local.client.fit(request))
        processes = [psutil.Process(process.pid) for process in local.processes.values()]
        stores = [path.stat().st_size for path in sorted(local.folder.glob("*/state/*.db"))]
        return [p.memory_info().rss for p in processes], [p.num_fds() for p in processes], stores

    with running_cluster(tmp_path, synthetic_set(farms, days=10)) as local:
        before, after = fit_and_measure(40), fit_and_measure(200)
    for early, late, slack in zip(before, after, (8 * 2**20, 3, 2**14), strict=True):
        assert max(b - a for a, b in zip(early, late, strict=True)) <= slack
