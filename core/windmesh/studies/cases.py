"""The paper's five cases and three sweeps, measured on finished runs.

Each gives plain data for results.json, in which power and densities are per unit of capacity.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.cluster.fleet import DCC
from windmesh.model.fitted import Model
from windmesh.protocol.jobs import Method
from windmesh.studies import baselines, measures
from windmesh.studies.measures import MARGINALS, between_models, from_rows
from windmesh.studies.plan import METHODS, Plan
from windmesh.studies.trial import Run, Trial

Record: TypeAlias = dict[str, Any]

HEAVIEST = 3
CONDITIONAL_DAYS, DRAWN_DAYS = (1, 5, 15, 30), 15
FORECAST_BINS, ERROR_CELLS = 9, 20
LEAST_IN_BIN = 20  # fewer periods than cells make no histogram


class Cases:
    """`runs` holds one for each of the plan's trials. A method's model is its DCC's."""

    def __init__(self, plan: Plan, runs: Mapping[Trial, Run]) -> None:
        self._plan = plan
        self._runs = runs

    def correctness(self) -> Record:
        """Case 1, Fig. 3–5. Each method's benchmark is centralized MAP on what its farms hold."""
        rows, paper = self._plan.training_rows(), self._run(Method.PAPER)
        pooled = baselines.pooled_map(list(paper.estimates.values()), paper.prior)
        on_totals = baselines.centralized_map(rows)
        record: Record = {
            "histogram": _histograms(rows),
            "centralized_on_estimates": _marginals(pooled, rows),
            "centralized_on_totals": _marginals(on_totals, rows),
            "alone": {
                farm: _marginals(baselines.centralized_map(estimate), rows)
                for farm, estimate in paper.estimates.items()
            },
        }
        for method, benchmark in zip(METHODS, (pooled, on_totals), strict=True):
            run = self._run(method)
            record[method] = {
                "nodes": {
                    node: _marginals(model, rows) | {"rmse_to_benchmark": _gaps(model, benchmark)}
                    for node, model in run.models.items()
                },
                "estimate_rms": {f: measures.rms(z - rows) for f, z in run.estimates.items()},
                "readings_recovered": run.recovered,
                "iterations": run.models[DCC].iterations,
                "messages": run.messages,
            }
        return record

    def loss_of_dcc(self) -> Record:
        """Case 2, Fig. 6, and the fit run again with the DCC down."""
        record: Record = {}
        for method in METHODS:
            models, orphans = self._run(method).models, self._run(method, dcc_down=True).models
            heaviest = np.argsort(-models[DCC].weights, kind="stable")[:HEAVIEST]
            means = {node: model.means[heaviest] for node, model in models.items()}
            record[method] = {
                "components": heaviest,
                "weights": {node: model.weights[heaviest] for node, model in models.items()},
                "means": means,
                "largest_spread": np.ptp(list(means.values()), axis=0).max(),
                "quantile_shift_without_dcc": {
                    farm: measures.quantile_shift(model, models[DCC])
                    for farm, model in orphans.items()
                },
            }
        return record

    def cut_links(self) -> Record:
        """Case 3, Fig. 7."""
        cuts = self._plan.cuts
        record: Record = {"links": [{"farms": link, "km": km} for link, km in cuts.items()]}
        for method in METHODS:
            intact = self._model(method)
            record[method] = {
                "intact": _curves(intact),
                "cuts": [
                    {
                        "density": _curves(model),
                        "rmse_to_intact": _gaps(model, intact),
                        "quantile_shift": measures.quantile_shift(model, intact),
                    }
                    for model in (self._model(method, cut=link) for link in cuts)
                ],
            }
        return record

    def little_data(self) -> Record:
        """Case 4, Fig. 8–9."""
        test = self._plan.test_rows
        record: Record = {"days": list(self._plan.lengths), "histogram": _histograms(test)}
        for name, by_days in self._by_days.items():
            errors = [from_rows(model, test) for model in by_days.values()]
            curves = _curves(by_days[self._plan.training_days])
            record[name] = {
                "rmse": {side: [error[side] for error in errors] for side in MARGINALS},
                "density": curves,
                "peaks": sum(map(measures.peaks, curves.values())),
            }
        return record

    def conditionals(self) -> Record:
        """Case 5, Fig. 10–11. A bin with too few test periods has None in place of its figures."""
        test, longest = self._plan.test_rows, self._plan.training_days
        error, forecast = test[:, 0] - test[:, 1], test[:, 1]
        width = 0.1 * float(forecast.max().clip(0, 1))
        centres = width * np.arange(1, FORECAST_BINS + 1)
        binned = [error[abs(forecast - centre) <= width / 2] for centre in centres]
        reach = max(float(np.quantile(abs(error), 0.995)), 0.01)
        edges, points = (np.linspace(-reach, reach, n) for n in (ERROR_CELLS + 1, 201))
        bins = [
            (c, e) if len(e) >= LEAST_IN_BIN else None for c, e in zip(centres, binned, strict=True)
        ]
        lengths = sorted({min(days, longest) for days in CONDITIONAL_DAYS})
        drawn = min(DRAWN_DAYS, longest)
        record: Record = {
            "days": lengths,
            "forecasts": centres,
            "periods": [len(errors) for errors in binned],
            "edges": edges,
            "points": points,
            "histograms": [b and measures.histogram(b[1], edges) for b in bins],
            "density_days": drawn,
        }
        for name, by_days in self._by_days.items():
            record[name] = {
                "rmse": [
                    [b and measures.from_histogram(m.error_given(b[0]), b[1], edges) for b in bins]
                    for m in (by_days[days] for days in lengths)
                ],
                "density": [_error_curve(by_days[drawn], centre, points) for centre in centres],
                "scores": [measures.scores(by_days[days], test) for days in lengths],
            }
        return record

    def sweeps(self) -> Record:
        """The experiments that section VI.A mentions, scored on the test periods."""
        record: Record = {"threshold_unit": "km" if self._plan.has_coordinates else "ring places"}
        for method in METHODS:
            for setting, trials in self._plan.sweeps(method).items():
                record.setdefault(setting, {})[method] = [
                    {"value": value} | self._scored(trial) for value, trial in trials.items()
                ]
        return record

    def _scored(self, trial: Trial) -> Record:
        run, test = self._runs[trial], self._plan.test_rows
        rows = self._plan.training_rows()
        return {
            "links": len(trial.topology.links),
            "key_farms": len(trial.topology.key_farms),
            "estimate_rms": measures.rms(np.array(list(run.estimates.values())) - rows),
            "rmse": np.mean(list(from_rows(run.models[DCC], test).values())),
            **measures.scores(run.models[DCC], test),
            "messages": run.messages,
        }

    @cached_property
    def _by_days(self) -> dict[str, dict[int, Model]]:
        plan = self._plan
        models = {str(m): {d: self._model(m, days=d) for d in plan.lengths} for m in METHODS}
        models["em"] = {d: baselines.centralized_em(plan.training_rows(d)) for d in plan.lengths}
        return models

    def _run(self, method: Method, **changes: Any) -> Run:
        return self._runs[replace(self._plan.base(method), **changes)]

    def _model(self, method: Method, **changes: Any) -> Model:
        return self._run(method, **changes).models[DCC]


def _curves(model: Model) -> dict[str, Floats]:
    return {name: measures.curve(model, name) for name in MARGINALS}


def _gaps(one: Model, other: Model) -> dict[str, float]:
    return {name: between_models(one, other, name) for name in MARGINALS}


def _marginals(model: Model, rows: Floats) -> Record:
    return {"density": _curves(model), "rmse_to_histogram": from_rows(model, rows)}


def _histograms(rows: Floats) -> dict[str, Floats]:
    return dict(zip(MARGINALS, map(measures.histogram, rows.T), strict=True))


def _error_curve(model: Model, forecast: float, errors: Floats) -> Floats:
    """Eq. 7 where the output is possible, without the spikes of the bands at its limits."""
    possible = (forecast + errors > 0) & (forecast + errors < 1 - model.band_mw)
    return np.where(possible, model.error_given(forecast).pdf(errors), 0.0)
