"""The distribution of wind farms' total forecast error, given the total forecast.

    model = windmesh.fit(actual, forecast, capacity=1000.0)
    model.error_given(400.0).ppf(0.05)

Power is in MW, time in UTC, and error = actual - forecast.

Only the library's entry points lie here. They are imported on first use, so that the command can
start without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "Distribution",
    "InputError",
    "Model",
    "Outlook",
    "Reserves",
    "Runs",
    "WindmeshError",
    "compare_methods",
    "fit",
    "load",
    "size_reserves",
]

if TYPE_CHECKING:
    from windmesh.base.errors import InputError, WindmeshError
    from windmesh.data.runs import Runs
    from windmesh.estimation.fitting import fit
    from windmesh.model.distribution import Distribution
    from windmesh.model.fitted import Model, load
    from windmesh.model.outlook import Outlook
    from windmesh.model.reserve import Reserves, size_reserves
    from windmesh.studies.comparison import compare_methods
else:
    _HOMES = {
        "Distribution": "model.distribution",
        "InputError": "base.errors",
        "Model": "model.fitted",
        "Outlook": "model.outlook",
        "Reserves": "model.reserve",
        "Runs": "data.runs",
        "WindmeshError": "base.errors",
        "compare_methods": "studies.comparison",
        "fit": "estimation.fitting",
        "load": "model.fitted",
        "size_reserves": "model.reserve",
    }

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            globals()[name] = getattr(import_module(f"windmesh.{_HOMES[name]}"), name)
            return globals()[name]
        raise AttributeError(f"module 'windmesh' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
