"""From a DataFrame to tomorrow's reserves, a plot, and the paper's method beside the exact one.

    pip install pandas
    python examples/from_pandas.py

It writes reserves.png. The farms are synthetic: put your own tables in place of `sample()`.
"""

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import windmesh
from windmesh.readings.synthetic import synthetic_set


def sample() -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Actual and forecast MW with a column for each farm, and a table of the farms."""
    made = synthetic_set(farms=6, days=31)
    hours = pd.to_datetime(made.total().times, unit="s", utc=True)
    actual = pd.DataFrame({name: farm.actual for name, farm in made.readings.items()}, hours)
    forecast = pd.DataFrame({name: farm.forecast for name, farm in made.readings.items()}, hours)
    return actual, forecast, pd.DataFrame(made.sites).set_index("name")


actual, forecast, farms = sample()
past = actual.index[:-24]  # the last day is "tomorrow"

# Tomorrow's reserves need only the totals. An hour that a farm lacks has no total.
total = pd.DataFrame(
    {"actual": actual.sum(axis=1, skipna=False), "forecast": forecast.sum(axis=1, skipna=False)}
)
known = total.loc[past].dropna()
model = windmesh.fit(known.actual, known.forecast, farms.capacity_mw.sum())
tomorrow = model.outlook(forecast=total.forecast, actual=known.actual).to_frame(confidence=0.99)
print("Tomorrow's reserves at 99%, for synthetic farms:")
print(tomorrow[["forecast_mw", "up_mw", "down_mw"]].round(1).head(), end="\n\n")

# The paper's method needs each farm's own series. It gives each node its own model.
both = windmesh.compare_methods(
    actual.loc[past], forecast.loc[past], farms.capacity_mw, positions=farms
)
print("Each node's mean reserves by the paper's method, and by the exact one:")
print(both.to_frame().round(1).to_string(), end="\n\n")
for name, run in (("paper", both.paper), ("exact", both.exact)):
    print(f"{name}: {run.messages:,} messages; neighbours learn {run.recovered:.0%} of readings")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
low, high = tomorrow.forecast_mw - tomorrow.up_mw, tomorrow.forecast_mw + tomorrow.down_mw
left.fill_between(tomorrow.index, low, high, alpha=0.2, label="covered by reserves")
left.plot(total.forecast.tail(48), label="forecast")
left.plot(total.actual.tail(48), "k.", label="actual")
ticks = left.xaxis.get_major_locator()
left.xaxis.set_major_formatter(mdates.ConciseDateFormatter(ticks, show_offset=False))
left.set(title="Tomorrow's reserves at 99% (synthetic farms)", xlabel="UTC", ylabel="total, MW")
left.legend()

levels = np.linspace(*model.forecast_range_mw, 100)
up = {node: windmesh.size_reserves(own, levels).up_mw for node, own in both.paper.models.items()}
right.plot(levels, windmesh.size_reserves(both.exact.models["dcc"], levels).up_mw, label="exact")
right.plot(levels, up.pop("dcc"), "C1", label="paper, at the control centre")
lines = right.plot(levels, pd.DataFrame(up), "C1", linewidth=0.6, alpha=0.5)
lines[0].set_label("paper, at each farm")
right.set(title="Upward reserve by each method", xlabel="total forecast, MW", ylabel="MW")
right.legend()
figure.savefig("reserves.png", dpi=120)
print("Wrote reserves.png")
