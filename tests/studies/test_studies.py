"""The studies' plan, measures and verdicts, and the command that reports them."""

import base64
import copy
import json
import re
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil
import pytest
from scipy import stats
from sklearn.mixture import GaussianMixture

from tests.clusters import command, eventually
from tests.protocol.paper.runs import assert_same_mixture, listening
from windmesh import fit
from windmesh.base.errors import InputError
from windmesh.cluster.fleet import DCC
from windmesh.cluster.topology import distance_km
from windmesh.estimation.problem import FitSettings, define_problem
from windmesh.protocol.jobs import FitRequest, Method
from windmesh.readings.sets import FarmSet, write_set
from windmesh.readings.synthetic import synthetic_set
from windmesh.studies import baselines, measures
from windmesh.studies.claims import judge_claims
from windmesh.studies.plan import Plan
from windmesh.studies.results import shortness
from windmesh.studies.trial import SETTINGS, Trial, run_trial
from windmesh_cli.analyst.reproduction.page import render

MARKUP = "<img src=x onerror=alert(1)> $^$ 風"


def without_coordinates(farm_set):
    return replace(farm_set, sites=tuple(replace(s, lat=None, lon=None) for s in farm_set.sites))


@pytest.fixture(scope="module")
def rows():
    farm_set = synthetic_set(4, days=30)
    return farm_set.total().power / farm_set.capacity_mw


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The command's output on four farms, one of which has markup for a name."""
    folder, plain = tmp_path_factory.mktemp("study"), synthetic_set(4, days=14)
    sites = (replace(plain.sites[0], name=MARKUP), *plain.sites[1:])
    readings = dict(zip((site.name for site in sites), plain.readings.values(), strict=True))
    write_set(FarmSet(sites, readings, synthetic=True), folder / "set")
    options = "--days", 2, "--jobs", 2, "--note", "<b>ours</b>"
    done = command("reproduce", "--data", folder / "set", "--out", folder, *options, timeout=500)
    assert done.returncode == 0, done.stderr
    results = json.loads((folder / "results.json").read_text())
    return done, results, (folder / "report.html").read_text()


@pytest.mark.parametrize("method", Method)
def test_a_trial_has_the_models_and_messages_of_a_plain_network(cluster, farm_set, method):
    run = run_trial(cluster, farm_set.readings, Trial(method, 1, 3, cluster.topology))
    network, log = listening(cluster, farm_set)
    network.fit(FitRequest(method, days=1, settings=FitSettings(components=3), paper=SETTINGS))
    for node in (*cluster.farms, DCC):
        plain = network.model(node).mixture.scaled(1 / farm_set.capacity_mw)
        assert_same_mixture(run.models[node], plain)
    assert run.messages == pytest.approx(len(log), rel=0.02)
    assert run.recovered == (method is Method.PAPER)


def test_the_plan_trains_on_30_days_and_tests_on_the_next_100():
    plan = Plan.of(synthetic_set(days=140))
    assert (len(plan.training), len(plan.test)) == (720, 2400)
    assert plan.test.times[0] > plan.training.times[-1]
    assert {trial.days for trial in plan.trials()} == set(range(1, 31))
    sites = {site.name: site for site in plan.cluster.sites}
    spared = set(plan.cluster.topology.links) - set(plan.cuts)
    assert len(plan.cuts) == 8
    assert min(plan.cuts.values()) >= max(distance_km(sites[a], sites[b]) for a, b in spared)


@pytest.mark.parametrize(("farms", "cuts"), [(3, 3), (4, 4), (10, 8), (40, 8)])
def test_the_plan_needs_no_coordinates(farms, cuts):
    plan = Plan.of(without_coordinates(synthetic_set(farms, days=40)))
    assert len(plan.cuts) == cuts
    sweeps = plan.sweeps(Method.PAPER)
    assert sweeps["key_share"][0.3] == sweeps["components"][20] == plan.base(Method.PAPER)
    links = [len(trial.topology.links) for trial in sweeps["threshold"].values()]
    assert links[0] == farms
    assert links == sorted(set(links))


def test_a_short_set_is_refused():
    with pytest.raises(InputError, match=r"at least 10 must have readings\. This set has 5\.0"):
        Plan.of(synthetic_set(4, days=35))


@pytest.mark.parametrize(
    ("days", "training_days", "said"),
    [(130, 30, ""), (130, 2, "2 days of training and 100 of"), (45, 30, "and 15 of test")],
)
def test_data_that_is_too_short_for_the_verdicts_is_named(days, training_days, said):
    warning = shortness(Plan.of(synthetic_set(3, days=days), training_days))
    assert said in warning and bool(warning) == bool(said)


def test_centralized_em_is_scikit_learns(rows):
    start = define_problem(rows, 1.0, FitSettings()).prior.mode()
    peer = GaussianMixture(
        20,
        weights_init=start.weights,
        means_init=start.means,
        precisions_init=np.linalg.inv(start.covariances),
        init_params="random",
        tol=0,
        max_iter=10,
    )
    with pytest.warns(UserWarning, match="did not converge"):
        peer.fit(rows)
    ours = baselines.centralized_em(rows, iterations=10)
    np.testing.assert_allclose(ours.weights, peer.weights_, atol=1e-4)
    np.testing.assert_allclose(ours.means, peer.means_, atol=1e-3)
    np.testing.assert_allclose(ours.covariances, peer.covariances_, atol=1e-4)


@pytest.mark.parametrize("awkward", [np.zeros((24, 2)), np.ones((24, 2)), np.array([[0.3, 0.4]])])
def test_centralized_em_survives_degenerate_days(awkward, rows):
    assert np.isfinite(
        list(measures.from_rows(baselines.centralized_em(awkward), rows).values())
    ).all()


def test_a_model_scores_well_on_its_own_draws(rows):
    model = fit(*rows.T, 1.0)
    draws = model.joint_rvs(200_000, random_state=0)
    assert max(measures.from_rows(model, draws).values()) < 0.03
    assert min(measures.from_rows(model, draws**2).values()) > 0.3
    some = draws[:3000].clip(0, 1)
    scores = measures.scores(model, some)
    one, other = model.error_given(some[:, 1]).rvs((2, 3000), random_state=1)
    crps = abs(one - (some[:, 0] - some[:, 1])).mean() - abs(one - other).mean() / 2
    assert scores["crps"] == pytest.approx(crps, rel=0.08)
    assert scores["coverage_90"] == pytest.approx(0.9, abs=0.03)


def test_peaks_are_counted():
    x = measures.POINTS
    assert measures.peaks(stats.norm.pdf(x, 0.2, 0.05) + stats.norm.pdf(x, 0.7, 0.1)) == 2


@pytest.mark.slow
def test_the_command_writes_every_case_for_both_methods(report):
    done, results, _ = report
    assert results["format"] == "windmesh-results/1"
    for case in range(1, 6):
        assert {"paper", "exact"} <= results[f"case{case}"].keys()
    for setting in ("components", "key_share", "threshold"):
        assert len(results["sweeps"][setting]["paper"]) > 1
    assert len(results["case2"]["paper"]["means"]) == 5
    assert all(min(cut["rmse_to_intact"].values()) > 0 for cut in results["case3"]["paper"]["cuts"])
    assert all(cut["quantile_shift"] == 0 for cut in results["case3"]["exact"]["cuts"])
    assert "[##########]" in done.stderr
    assert "too short for these verdicts: 2 days of training and 12 of test" in done.stderr
    assert "paper: FAILED  100% recovered\n  exact: held    0% recovered" in done.stdout


@pytest.mark.slow
def test_verdicts_follow_the_measurements(report):
    def held(results):
        return {claim["id"]: claim["exact"]["held"] for claim in judge_claims(results)}

    results = copy.deepcopy(report[1])
    before = held(results)
    results["case3"]["exact"]["cuts"][-1]["rmse_to_intact"]["forecast"] = 0.051
    results["case1"]["exact"]["estimate_rms"][MARKUP] = 0.011
    results["case2"]["exact"]["largest_spread"] = 0.011
    changed = {name: now for name, now in held(results).items() if now != before[name]}
    assert changed == {"survives_cuts": False, "stage_1": False, "nodes_agree": False}


@pytest.mark.slow
def test_the_page_stands_alone_and_keeps_names_as_text(report):
    _, results, page = report
    assert '</h1>\n<p class="notice">The data is too short for these verdicts' in page
    assert "The data is synthetic" in page
    assert "&lt;img src=x" in page
    assert "&lt;b&gt;ours" in page
    sources = re.findall(r'<img [^>]*src="([^"]*)"', page)
    assert len(sources) == page.count("<img") == 10
    assert not re.search(r"<script|<link|href=|url\(", page)
    for source in sources:
        svg = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,")).decode()
        assert "synthetic data" in svg
        assert "<img" not in svg
    unlabelled = results | {"data": results["data"] | {"synthetic": False, "note": ""}}
    assert "measured, simulated or model-derived" in render(unlabelled)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_process_is_left_when_it_is_stopped(tmp_path, number):
    line = [sys.executable, "-m", "windmesh_cli", "reproduce", "--out", tmp_path, "--jobs", "2"]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        parent = psutil.Process(process.pid)
        children = eventually(lambda: len(found := parent.children()) == 3 and found)
        for target in (
            parent,
            *(children if number == signal.SIGINT else ()),
        ):  # as a terminal does
            with suppress(psutil.NoSuchProcess):  # the parent was quicker
                target.send_signal(number)
        errors = process.communicate(timeout=120)[1]

    def ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    eventually(lambda: all(map(ended, children)))
    if number == signal.SIGINT:
        assert (process.returncode, errors.split()[-1]) == (1, "Aborted!")
        assert "Traceback" not in errors
