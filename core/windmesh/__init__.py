"""The distribution of wind farms' total forecast error, given the total forecast.

    model = windmesh.fit(actual, forecast, capacity=1000.0)
    model.error_given(400.0).ppf(0.05)

Power is in MW, time in UTC, and error = actual - forecast.
"""

from windmesh.distribution import Distribution
from windmesh.errors import InputError, WindmeshError
from windmesh.fitting import fit
from windmesh.model import Model
from windmesh.model_file import load
from windmesh.reserve import Reserves, size_reserves

__all__ = [
    "Distribution",
    "InputError",
    "Model",
    "Reserves",
    "WindmeshError",
    "fit",
    "load",
    "size_reserves",
]
