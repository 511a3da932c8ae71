"""The contents of results.json."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from windmesh.base.durations import DAY
from windmesh.data.series import Series, iso_time
from windmesh.studies import measures
from windmesh.studies.cases import LEAST_IN_BIN, Cases, Record
from windmesh.studies.claims import judge_claims
from windmesh.studies.plan import TEST_DAYS, TRAINING_DAYS, Plan
from windmesh.studies.trial import SETTINGS, Run, Trial

FORMAT = "windmesh-results/1"


def gather(plan: Plan, runs: Mapping[Trial, Run], name: str, note: str = "") -> Record:
    """name, note: what the set is called, and what its user says of its origin."""
    cases, topology = Cases(plan, runs), plan.cluster.topology
    results: Record = _plain(
        {
            "format": FORMAT,
            "units": "Power is a share of the total capacity, and densities are per that unit.",
            "data": {
                "name": name,
                "note": note,
                "synthetic": plan.cluster.synthetic,
                "capacity_mw": plan.capacity_mw,
                "sites": [
                    {key: getattr(site, key) for key in ("name", "capacity_mw", "lat", "lon")}
                    for site in plan.cluster.sites
                ],
                "links": topology.links,
                "key_farms": topology.key_farms,
                "threshold_km": topology.threshold_km,
                "training": _period(plan.training),
                "test": _period(plan.test),
            },
            "paper_settings": asdict(SETTINGS),
            "marginal_points": measures.POINTS,
            "marginal_edges": measures.EDGES,
            "case1": cases.correctness(),
            "case2": cases.loss_of_dcc(),
            "case3": cases.cut_links(),
            "case4": cases.little_data(),
            "case5": cases.conditionals(),
            "sweeps": cases.sweeps(),
        }
    )
    results["claims"] = _plain(judge_claims(results))
    results["warnings"] = _warnings(plan, runs, results)
    return results


def _period(series: Series) -> Record:
    return {
        "start": iso_time(series.times[0]),
        "end": iso_time(series.times[-1] + series.step_seconds),
        "periods": len(series),
    }


def shortness(plan: Plan) -> str:
    """A warning if there is less data than the claims are about, or else nothing."""
    training, test = (len(s) * s.step_seconds / DAY for s in (plan.training, plan.test))
    if training >= TRAINING_DAYS - 1 and test >= TEST_DAYS - 1:
        return ""
    return (
        f"The data is too short for these verdicts: {training:.0f} days of training and "
        f"{test:.0f} of test, where the paper's claims are about {TRAINING_DAYS} and {TEST_DAYS}. "
        "So a claim may hold or fail here by chance, or for lack of data."
    )


def _warnings(plan: Plan, runs: Mapping[Trial, Run], results: Record) -> list[str]:
    found = [warning] if (warning := shortness(plan)) else []
    if thin := results["case5"]["histograms"].count(None):
        found.append(
            f"Case 5 skips forecast bins with under {LEAST_IN_BIN} test periods: {thin} of nine."
        )
    if stopped := sum(not all(m.converged for m in run.models.values()) for run in runs.values()):
        found.append(f"{stopped} of {len(runs)} fits reached the iteration limit unconverged.")
    return found


def _plain(value: Any) -> Any:
    """Only JSON's types, with numbers cut to six digits."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return float(f"{value:.6g}") if isinstance(value, float) else value
