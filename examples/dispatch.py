"""Schedule a day in PyPSA against windmesh's scenarios.

    pip install pypsa
    windmesh outlook model.json totals.csv --scenarios 1000 --reduce 10 > scenarios.csv
    python examples/dispatch.py scenarios.csv

A slow plant is scheduled now, the same in every scenario. A costly fast plant and a battery then
make up what the wind leaves. The plants, prices and demand are made up.
"""

import logging
import sys

import numpy as np
import pandas as pd
import pypsa


def build(table: pd.DataFrame) -> pypsa.Network:
    wind = table.pivot(index="timestamp", columns="scenario", values="output_mw").clip(lower=0)
    # PyPSA takes times without a zone. These stay in UTC.
    wind.index = pd.to_datetime(wind.index).tz_localize(None)
    wind = wind[wind.index < wind.index[0] + pd.Timedelta(days=1)]
    size = max(wind.max(axis=None), 1.0)
    demand = size * (1.3 - 0.2 * np.cos(2 * np.pi * (wind.index.hour.to_numpy() - 4) / 24))

    network = pypsa.Network()
    network.set_snapshots(wind.index)
    network.snapshot_weightings[:] = wind.index.diff().min() / pd.Timedelta(hours=1)
    network.add("Carrier", "AC")
    network.add("Bus", "grid")
    network.add("Load", "demand", bus="grid", p_set=demand)
    network.add("Generator", "wind", bus="grid", p_nom=size, p_max_pu=np.ones(len(wind)))
    network.add("Generator", "slow", bus="grid", p_nom=1.5 * size, marginal_cost=50)
    network.add("Generator", "fast", bus="grid", p_nom=1.5 * size, marginal_cost=200)
    network.add("StorageUnit", "battery", bus="grid", p_nom=size / 20, cyclic_state_of_charge=True)
    network.set_scenarios(table.groupby("scenario").probability.first())
    for scenario in wind:
        network.generators_t.p_max_pu[scenario, "wind"] = wind[scenario] / size
    return network


def one_schedule(network: pypsa.Network, snapshots: pd.Index) -> None:
    slow = network.model["Generator-p"].sel(name="slow", drop=True)
    schedule = network.model.add_variables(coords=[snapshots], name="schedule")
    network.model.add_constraints(slow - schedule == 0, name="one schedule")


def main(path: str) -> None:
    logging.disable(logging.INFO)
    pypsa.options.api.legacy_string_dtype = False
    network = build(pd.read_csv(path, dtype={"scenario": str}))
    status, condition = network.optimize(
        extra_functionality=one_schedule, include_objective_constant=False, log_to_console=False
    )
    if status != "ok":
        sys.exit(f"The solver found no dispatch: {condition}")
    chances = network.scenario_weightings.weight
    power = network.generators_t.p.join(network.storage_units_t.p)
    expected = sum(chance * power[scenario] for scenario, chance in chances.items())
    print(expected.add_suffix("_mw").rename_axis("timestamp").round(3).to_csv(), end="")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
