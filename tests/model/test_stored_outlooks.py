"""A stored model gives the outlook that it gave when it was stored, in every later version.

stored/NAME.json holds a model of synthetic farms, some rows, and what version NAME made of them.
Never write one again. To add the present version's:

    python -m tests.model.test_stored_outlooks > tests/model/stored/NAME.json
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import windmesh
from windmesh.readings.synthetic import synthetic_set

STORED = sorted((Path(__file__).parent / "stored").glob("*.json"))
# How many of the 72 past periods lack an actual, and whether the model keeps its dynamics.
CASES = {"fresh": (0, True), "stale": (30, True), "blind": (72, True), "no dynamics": (0, False)}


def answers(model, rows, case):
    unknown, with_dynamics = CASES[case]
    times, forecast, actual = map(np.array, rows)
    actual[72 - unknown :] = np.nan
    outlook = (model if with_dynamics else replace(model, dynamics=None)).outlook(
        times, forecast, actual
    )
    reserves = outlook.reserves()
    columns = reserves.up_mw, reserves.down_mw, reserves.expected_shortfall_mw
    table = np.vstack([*columns, outlook.quantiles([0.001, 0.5, 0.999]).T, outlook.scenarios(1, 0)])
    return table[:, [-30, -29, -28, -25, -18, -7, -1]]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_model_gives_the_outlook_that_it_gave(path, case):
    stored = json.loads(path.read_text())
    model = windmesh.Model.from_json(json.dumps(stored["model"]))
    assert answers(model, stored["rows"], case) == pytest.approx(np.array(stored[case]), abs=1e-5)


if __name__ == "__main__":
    farms = synthetic_set(days=40)
    total = farms.total()
    fitted = windmesh.fit(*total.power[:720].T, farms.capacity_mw, times=total.times[:720])
    kept = np.setdiff1d(np.arange(800, 904), [830, 871])
    given = [total.times[kept].tolist(), *total.power[kept].round(2).T[::-1].tolist()]
    document = {"model": json.loads(fitted.to_json()), "rows": given}
    document |= {case: answers(fitted, given, case).round(6).tolist() for case in CASES}
    print("{\n" + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in document.items()) + "\n}")
