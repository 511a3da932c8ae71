"""The paper, equation by equation, against transcriptions that are as literal as can be.

Misprints are corrected as docs/paper.md lists them. Power is per unit, as the prior is.
"""

import asyncio
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from scipy import integrate, stats

from tests.clusters import eventually, running_cluster
from tests.protocol.paper.runs import (
    assert_same_mixture,
    listening,
    paper_request,
    requests,
    states,
)
from windmesh import fit
from windmesh.base.errors import InputError
from windmesh.cluster.fleet import DCC, Cluster
from windmesh.estimation.em import Share, m_step
from windmesh.model.mixture import Mixture
from windmesh.protocol import waves
from windmesh.protocol.consensus_filter import dcc_round, farm_round, rate_limit, schedule, settled
from windmesh.readings.synthetic import synthetic_set


def eq_4(z, phi):
    """Each component's term: (J, ...)."""
    parts = zip(phi.weights, phi.means, phi.covariances, strict=True)
    return np.array([w * stats.multivariate_normal(mu, sigma).pdf(z) for w, mu, sigma in parts])


def eq_12(phi, prior):
    """The logarithm of eq. 10 times eq. 11."""
    total = np.sum((prior.concentrations - 1) * np.log(phi.weights))
    for j, rho in enumerate(np.linalg.inv(phi.covariances)):
        gap = phi.means[j] - prior.means[j]
        total += (prior.degrees_of_freedom[j] - 2) / 2 * np.log(np.linalg.det(rho))
        total -= prior.mean_strengths[j] / 2 * gap @ rho @ gap
        total -= np.trace(prior.scatters[j] @ rho) / 2
    return total


def eq_14(z, phi):
    c_ji = eq_4(z, phi) / eq_4(z, phi).sum(axis=0)
    c = c_ji.sum(axis=1)
    chi = c_ji @ z / c[:, None]
    psi = [
        sum(c_ji[j, i] * np.outer(z[i] - chi[j], z[i] - chi[j]) for i in range(len(z)))
        for j in range(len(c))
    ]
    return c, chi, np.array(psi)


def eq_15(c, chi, psi, prior):
    v, lam, tau = prior.concentrations, prior.means, prior.mean_strengths
    mu, rho = [], []
    for j in range(len(c)):
        mu.append((tau[j] * lam[j] + c[j] * chi[j]) / (tau[j] + c[j]))
        pull = tau[j] * c[j] / (tau[j] + c[j]) * np.outer(lam[j] - chi[j], lam[j] - chi[j])
        below = prior.scatters[j] + psi[j] + pull
        rho.append((prior.degrees_of_freedom[j] + c[j] - 2) * np.linalg.inv(below))
    return Mixture((v + c - 1) / np.sum(v + c - 1), np.array(mu), np.linalg.inv(rho))


def eq_19(z, phi):
    """C, β and S side by side: (J, 7)."""
    c_ji = eq_4(z, phi) / eq_4(z, phi).sum(axis=0)
    s = c_ji @ np.array([np.outer(row, row).ravel() for row in z])
    return np.column_stack([c_ji.sum(axis=1), c_ji @ z, s])


def eq_20(g):
    c, beta, s = g[:, 0], g[:, 1:3], g[:, 3:].reshape(-1, 2, 2)
    chi = beta / c[:, None]
    psi = [
        s[j] + np.outer(x, x) * c[j] - np.outer(beta[j], x) - np.outer(x, beta[j])
        for j, x in enumerate(chi)
    ]
    return c, chi, np.array(psi)


def eq_24(local, graph, eta, rounds):
    """Every round's states, from a zero start. Without the DCC, this is eq. 16 and 22."""
    history = [{m: 0 * next(iter(local.values())) for m in graph}]
    for _ in range(rounds):
        g = history[-1]
        history.append(
            {
                m: sum(g[n] for n in graph[m]) / len(graph[m])
                if m == DCC
                else g[m] + eta * (local[m] - g[m] + sum(g[n] - g[m] for n in graph[m]))
                for m in graph
            }
        )
    return history


def graph_of(cluster, with_dcc):
    graph = nx.Graph(cluster.topology.links)
    graph.add_edges_from((DCC, farm) for farm in cluster.topology.key_farms if with_dcc)
    return graph


@pytest.fixture(scope="module")
def run(cluster, farm_set):
    network, log = listening(cluster, farm_set)
    network.fit(paper_request())
    [(step, stage_1)] = requests(log, waves.FilterReadings).items()
    [prepare] = requests(log, waves.Prepare).values()
    return SimpleNamespace(
        network=network,
        y={farm: farm_set.readings[farm].power / farm_set.capacity_mw for farm in cluster.farms},
        stage_1=stage_1.schedule,
        announced={m: x / farm_set.capacity_mw for m, x in states(log, step).items()},
        stage_2=[request.schedule for request in requests(log, waves.FilterStatistics).values()],
        prior=prepare.problem.prior,
    )


@pytest.fixture(scope="module")
def z(run):
    return sum(run.y.values())


@pytest.fixture(scope="module")
def model(run, z):
    return fit(*z.T, 1.0, prior=run.prior)


def test_eq_1_to_3_the_aggregate_is_the_sum_over_farms(farm_set, z):
    np.testing.assert_allclose(farm_set.total().power / farm_set.capacity_mw, z)


def test_eq_4_and_5_the_joint_density(model, z):
    np.testing.assert_allclose(model.joint_pdf(*z.T), eq_4(z, model).sum(axis=0))


@pytest.mark.parametrize("x", [0.1, 0.4, 0.8])
def test_eq_6_each_marginal_is_the_joint_density_integrated(model, x):
    other = np.linspace(-4, 5, 9001)
    pairs = np.column_stack([np.full_like(other, x), other])
    for marginal, z in (
        (model.actual_marginal(), pairs),
        (model.forecast_marginal(), pairs[:, ::-1]),
    ):
        assert marginal.pdf(x) == pytest.approx(integrate.simpson(eq_4(z, model).sum(0), x=other))


@pytest.mark.parametrize("z_f", [0.25, 0.7])
def test_eq_7_and_8_the_error_given_the_forecast(model, z_f):
    (mu_a, mu_f), (aa, af, fa, ff) = model.means.T, model.covariances.reshape(-1, 4).T
    w_c = model.weights * stats.norm.pdf(z_f, mu_f, np.sqrt(ff))
    mu_c, sigma_c = mu_a + af / ff * (z_f - mu_f), aa - af / ff * fa
    errors = np.linspace(-0.2, 0.2, 9)
    density = stats.norm.pdf(errors[:, None] + z_f, mu_c, np.sqrt(sigma_c)) @ w_c / w_c.sum()
    np.testing.assert_allclose(model.error_given(z_f).pdf(errors), density)


def test_eq_10_to_12_the_prior(run, model):
    one, other = model.mixture, run.prior.mode()
    expected = eq_12(one, run.prior) - eq_12(other, run.prior)
    assert run.prior.log_density(one) - run.prior.log_density(other) == pytest.approx(expected)


def test_eq_9_and_13_the_fit_maximises_the_posterior(run, model, z):
    def posterior(phi):
        return np.log(eq_4(z, phi).sum(axis=0)).sum() + eq_12(phi, run.prior)

    for nudge in np.random.default_rng(0).normal(0, 1e-3, (20, 4, 4)):
        weights = model.weights * (1 + nudge[:, 0])
        covariances = model.covariances * (1 + nudge[:, 3, None, None])
        near = Mixture(weights / weights.sum(), model.means + nudge[:, 1:3] / 10, covariances)
        assert posterior(near) < posterior(model)


def test_eq_14_and_15_one_centralized_iteration(run, z):
    start = run.prior.mode()
    ours = m_step(run.prior, Share(z, 1.0).e_step(start).moments, len(z))
    assert_same_mixture(ours, eq_15(*eq_14(z, start), run.prior), rtol=1e-7)


def test_eq_16_every_message_of_stage_1(run, cluster):
    history = eq_24(run.y, graph_of(cluster, False), run.stage_1.rate, run.stage_1.rounds - 1)
    assert run.announced.keys() == set(cluster.farms)
    for farm, announced in run.announced.items():
        np.testing.assert_allclose(announced, [g[farm] for g in history], atol=1e-12)


def test_eq_16_and_17_the_limit_is_the_inverse_of_i_plus_l_and_not_the_average(run, cluster, z):
    laplacian = nx.laplacian_matrix(graph_of(cluster, False), cluster.farms).toarray()
    y = np.array([run.y[farm].ravel() for farm in cluster.farms])
    limit = np.linalg.inv(np.eye(5) + laplacian) @ y
    last = np.array([run.announced[farm][-1].ravel() for farm in cluster.farms])
    np.testing.assert_allclose(last, limit, atol=1e-8)
    np.testing.assert_allclose(settled(cluster.farms, cluster.topology.links, y), limit)
    assert abs(5 * last - z.ravel()).max(axis=1).min() > 0.01


def test_eq_18_to_21_local_statistics_add_up_to_those_of_all_estimates(run):
    phi, estimates = run.prior.mode(), [5 * x[-1] for x in run.announced.values()]
    eq_18 = eq_14(np.concatenate(estimates), phi)
    eq_21 = sum(eq_19(z_m, phi) for z_m in estimates)
    for pooled, summed in zip(eq_18, eq_20(eq_21), strict=True):
        np.testing.assert_allclose(summed, pooled)
    for z_m in estimates:
        ours = Share(z_m, 1.0).e_step(phi).moments * len(z_m)
        np.testing.assert_allclose(ours, eq_19(z_m, phi)[:, [0, 1, 2, 3, 4, 6]], rtol=1e-6)


def test_section_v_a_key_farms_have_the_highest_coreness():
    clique = [(a, b) for a in (4, 5, 6, 7) for b in range(a + 1, 8)]
    # The first farm has the most links, but lies in an outer shell.
    star = [(1, b) for b in (2, 3, 4, 8, 9, 10)]
    links = [(f"farm-{a:02}", f"farm-{b:02}") for a, b in clique + star]
    topology = Cluster.of(synthetic_set(10, days=1).sites, links=links).topology
    assert topology.neighbours(DCC) == ("farm-04", "farm-05", "farm-06")


def test_eq_22_to_24_section_v_b_gives_every_node_its_own_model(run, cluster, farm_set):
    first = eq_24(run.y, graph_of(cluster, False), run.stage_1.rate, run.stage_1.rounds)
    z = {m: 5 * average for m, average in first[-1].items()}  # step 1
    graph = graph_of(cluster, True)  # step 2
    phi = dict.fromkeys(graph, run.prior.mode())
    for inner in run.stage_2:  # step 3
        local = {m: eq_19(z[m], phi[m]) for m in cluster.farms}
        averages = eq_24(local, graph, inner.rate, inner.rounds)[-1]
        phi = {m: eq_15(*eq_20(5 * averages[m]), run.prior) for m in graph}

    assert len(run.stage_2) == 4
    for m in graph:  # step 4
        model = run.network.model(m)
        assert_same_mixture(model, phi[m].scaled(farm_set.capacity_mw), rtol=1e-6)
        assert model.provenance.estimated_by == m
        assert (model.samples, model.converged) == (48, False)
    assert len({run.network.model(m).means.tobytes() for m in graph}) == 6


@pytest.mark.parametrize("with_dcc", [False, True])
def test_the_rate_limit_is_sharp(cluster, with_dcc):
    graph = graph_of(cluster, with_dcc)
    limit = rate_limit(list(graph), graph.edges)
    local = dict(zip(cluster.farms, np.random.default_rng(0).random(5), strict=True))

    def last_move(eta):
        *_, before, after = eq_24(local, graph, eta, 4000)
        return max(abs(after[m] - before[m]) for m in graph)

    assert last_move(0.997 * limit) < 1e-6
    assert last_move(1.003 * limit) > 1e3
    largest = nx.laplacian_spectrum(graph_of(cluster, False)).max()
    assert limit < 2 / (1 + largest) if with_dcc else limit == pytest.approx(2 / (1 + largest))


@pytest.mark.parametrize("with_dcc", [False, True])
@pytest.mark.parametrize("rate", [None, 0.05])
def test_the_scheduled_rounds_reach_the_tolerance(cluster, with_dcc, rate):
    graph = graph_of(cluster, with_dcc)
    planned = schedule(list(graph), list(graph.edges), rate, 1e-6)
    state = dict.fromkeys(graph, 0.0)
    for _ in range(planned.rounds):  # with every input 1, the limit is 1
        heard = {m: [state[n] for n in graph[m]] for m in graph}
        state = {
            m: dcc_round(heard[m]) if m == DCC else farm_round(x, 1.0, heard[m], planned.rate)
            for m, x in state.items()
        }
    assert 1e-7 < max(abs(x - 1) for x in state.values()) < 2e-6


def test_an_unstable_rate_is_refused_before_anything_is_filtered(cluster, farm_set):
    graph = graph_of(cluster, True)
    limit = rate_limit(list(graph), graph.edges)
    network, log = listening(cluster, farm_set)
    with pytest.raises(InputError, match=f"unstable.*below {limit:.4g}"):
        network.fit(paper_request(rate=1.001 * limit))
    assert not requests(log, waves.FilterReadings)
    assert network.fit(paper_request(rate=0.9 * limit)).iterations == 4


def test_a_run_over_grpc_equals_the_run_in_memory(tmp_path):
    farm_set, request = synthetic_set(4, days=2), paper_request()
    with running_cluster(tmp_path, farm_set, allow_paper=True) as local:
        network, _ = listening(local.cluster, farm_set)
        network.fit(request)
        asyncio.run(local.client.fit(request))
        for node in (*local.cluster.farms, DCC):
            eventually(lambda node=node: asyncio.run(local.client.status(node)).model)
            model = asyncio.run(local.client.model(node))
            assert model.provenance.estimated_by == node
            assert_same_mixture(model, network.model(node))
