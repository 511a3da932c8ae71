"""What the page draws, as plain data. All of it follows from the model and the cluster file."""

from typing import Any

import numpy as np

from windmesh.cluster.fleet import DCC, Cluster
from windmesh.model.fitted import Model
from windmesh.model.reserve import LEVELS

FAN_POINTS = 101
DENSITY_POINTS = 241
DENSITY_TAIL = 0.0005  # beyond the page's highest confidence, so the reserves are always in view


def graph(cluster: Cluster) -> dict[str, Any]:
    topology = cluster.topology
    return {
        "farms": [
            {"name": site.name, "capacity_mw": site.capacity_mw, "lat": site.lat, "lon": site.lon}
            for site in cluster.sites
        ],
        "links": [*topology.links, *((DCC, farm) for farm in topology.key_farms)],
        "synthetic": cluster.synthetic,
        "outlook_seconds": cluster.outlook_seconds,
    }


def fan(model: Model) -> dict[str, Any]:
    """The error's quantiles for forecasts from zero to capacity, with the model's particulars."""
    forecasts = np.linspace(0, model.capacity_mw, FAN_POINTS)
    errors = model.error_given(forecasts).quantiles(LEVELS)
    return {
        "forecast_mw": forecasts.tolist(),
        "quantiles": [
            {"level": level, "error_mw": curve}
            for level, curve in zip(LEVELS, errors.T.tolist(), strict=True)
        ],
        "warnings": [*model.warnings(), *model.provenance.notes],
    }


def density(model: Model, forecast: float) -> dict[str, Any]:
    """The error's density, averaged over narrow bins: points could miss the spike at a limit."""
    error = model.error_given(forecast)
    low, high = error.ppf([DENSITY_TAIL, 1 - DENSITY_TAIL])
    edges = np.linspace(low, high, DENSITY_POINTS + 1)
    return {
        "error_mw": ((edges[:-1] + edges[1:]) / 2).tolist(),
        "per_mw": (np.diff(error.cdf(edges)) / np.diff(edges)).tolist(),
    }
