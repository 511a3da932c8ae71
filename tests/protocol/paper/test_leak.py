"""What a curious neighbour can read from each method's messages, on a simulated network."""

import numpy as np
import pytest

from tests.protocol import fleets
from tests.protocol.paper.runs import listening, paper_request, requests, states
from tests.protocol.recording import arrays, holds
from windmesh.base.errors import InputError
from windmesh.ledger.entries import to_megawatts
from windmesh.protocol import waves
from windmesh.protocol.jobs import FitRequest
from windmesh.protocol.messages import FilterState


def reconstruct(log, farm, neighbour, shape, rate):
    """Each series that `farm` sent `neighbour`, in MW, as it is and divided by the rate η."""
    sent = [message for *link, message in log if link == [farm, neighbour]]
    # `exact` sends forecasts and errors in batches: masked ones up the tree, and totals down.
    masked = [m.reply.watts.reshape(2, -1) for m in sent if holds(m, waves.MaskedSum)]
    installed = [m.request.excerpt for m in sent if holds(m, waves.Install)]
    totals = [[t.entries.watts for t in excerpt.tables] for excerpt in installed]
    for batches in filter(None, (masked, totals)):
        forecast, error = to_megawatts(np.concatenate(batches, axis=1))
        yield np.column_stack([forecast + error, forecast])
    for sender, receiver, message in log:
        if (sender, receiver) == (farm, neighbour):
            for values in arrays(message):
                if values.shape == shape:
                    series = to_megawatts(values) if values.dtype.kind == "i" else values
                    yield from (series, series / rate)


def best_guesses(log, cluster, farm_set, rate):
    """For each farm and neighbour that was sent a series: the most readings found to 1 kW."""
    found = {}
    for farm in cluster.farms:
        readings = farm_set.readings[farm].power
        # Every farm may know the total, and in a calm that equals a farm's reading: zero.
        secret = abs(farm_set.total().power - readings) > 1e-3
        for neighbour in set(cluster.topology.neighbours(farm)) & set(cluster.farms):
            if guesses := list(reconstruct(log, farm, neighbour, readings.shape, rate)):
                found[farm, neighbour] = max(
                    np.mean(abs(g - readings)[secret] < 1e-3) for g in guesses
                )
    return found


@pytest.fixture(scope="module")
def stage_1(cluster, farm_set):
    network, log = listening(cluster, farm_set)
    network.fit(paper_request(max_iterations=1))
    [(step, request)] = requests(log, waves.FilterReadings).items()
    return log, step, request.schedule.rate


def test_every_neighbour_recovers_all_readings_from_paper(stage_1, cluster, farm_set):
    log, _, rate = stage_1
    found = best_guesses(log, cluster, farm_set, rate)
    assert len(found) == 2 * len(cluster.topology.links)
    assert set(found.values()) == {1.0}


def test_the_same_reconstruction_gets_nothing_from_exact(stage_1, cluster, farm_set):
    network, log = listening(cluster, farm_set)
    network.fit(FitRequest())
    found = best_guesses(log, cluster, farm_set, stage_1[2])
    assert {farm for farm, _ in found} == set(cluster.farms)
    assert set(found.values()) == {0.0}


def test_a_secret_start_would_not_help(stage_1, cluster, farm_set):
    """Eq. 16 can be solved from any two rounds, by one who hears a farm and its neighbours."""
    log, step, rate = stage_1
    x, farm, spy = states(log, step), "farm-05", "farm-03"
    neighbours = cluster.topology.neighbours(farm)
    assert set(neighbours) <= {spy, *cluster.topology.neighbours(spy)}
    now, later = x[farm][10], x[farm][11]
    solved = (later - now) / rate + now - sum(x[n][10] - now for n in neighbours)
    np.testing.assert_allclose(solved, farm_set.readings[farm].power, atol=1e-9)


def test_the_dcc_hears_no_series(stage_1):
    heard = [a.shape for _, to, message in stage_1[0] if to == "dcc" for a in arrays(message)]
    assert (4, 6) in heard
    assert all(48 not in shape for shape in heard)


def test_it_is_refused_unless_every_farm_allows_it(cluster, farm_set):
    network, log = listening(cluster, farm_set)
    network.crash("farm-04")
    fleets.permit(network, "farm-04", paper=False)
    network.start()
    with pytest.raises(InputError, match=r"farm-04 can't contribute.*allow_paper = true"):
        network.fit(paper_request())
    assert not any(isinstance(message, FilterState) for _, _, message in log)
    assert not any(p.record.read(3600).values for p in network.privacy.values())
    assert network.fit(FitRequest()).provenance.method == "exact"
