"""A caller's arrays or pandas tables, with a column for each farm, as a set of farms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import HOUR, format_duration
from windmesh.base.errors import InputError
from windmesh.cluster.fleet import check_sites
from windmesh.data.series import Series, iso_time
from windmesh.data.site import Site
from windmesh.estimation.em import possible
from windmesh.estimation.problem import FitSettings, define_problem
from windmesh.model.distribution import as_floats
from windmesh.model.labelled import pair
from windmesh.model.timeline import in_order, usual_step
from windmesh.readings.sets import FarmSet


def farm_set_of(
    actual: Any, forecast: Any, capacity: Any, times: Any, positions: Any
) -> tuple[FarmSet, bool]:
    """The periods that every farm has, and whether their times are known.

    If they are not, the rows are taken as consecutive hours.
    """
    actuals = _columns(actual, "actual")
    farms = list(actuals)
    forecasts = _for_each(farms, _columns(forecast, "forecast"), "forecast")
    sites = _sites(farms, capacity, positions)
    times, power = _matched(times, actuals, forecasts)

    rows = power.shape[1]
    seconds, order = in_order(HOUR * np.arange(rows) if times is None else times, rows)
    step = _step(seconds)
    power = power[:, order]
    kept = np.all([_usable(site, own) for site, own in zip(sites, power, strict=True)], axis=0)
    if not kept.any():
        raise InputError("no period has an actual and a forecast from every farm: check for NaN")
    readings = {
        farm: Series(seconds[kept], own[kept], step) for farm, own in zip(farms, power, strict=True)
    }
    return FarmSet(sites, readings), times is not None


def _columns(table: Any, what: str) -> dict[str, Any]:
    if hasattr(table, "columns") or isinstance(table, Mapping):
        return _named(table, what)
    values = as_floats(table, what)
    if values.ndim != 2:
        raise InputError(
            f"{what} needs a column for each farm: give a DataFrame, a dict of series or an array "
            f"of (periods, farms), not of {values.shape}. For totals, use windmesh.fit."
        )
    width = max(2, len(str(values.shape[1])))
    return {f"farm-{number:0{width}}": column for number, column in enumerate(values.T, start=1)}


def _named(values: Any, what: str) -> dict[str, Any]:
    pairs = [(str(name), value) for name, value in values.items()]
    if len(named := dict(pairs)) < len(pairs):
        raise InputError(f"{what} has a farm's name twice: give each farm its own")
    return named


def _for_each(farms: list[str], values: Any, what: str) -> dict[str, Any]:
    """By name if the values have names, and otherwise in the order of the farms."""
    if not hasattr(values, "items"):
        if (listed := as_floats(values, what)).shape[:1] != (len(farms),):
            raise InputError(
                f"actual has {len(farms):,} columns, so give {what} for each of {len(farms):,} "
                "farms. A row is a period, and a column is a farm."
            )
        return dict(zip(farms, listed, strict=True))
    named = _named(values, what)
    if odd := sorted(named.keys() ^ set(farms)):
        has, lacks = (what, "actual") if odd[0] in named else ("actual", what)
        raise InputError(
            f"{has} has the farm {odd[0]!r}, and {lacks} does not: give both the same farms, under "
            "the same names. An array's columns are called farm-01, farm-02 and so on."
        )
    return {farm: named[farm] for farm in farms}


def _sites(farms: list[str], capacity: Any, positions: Any) -> tuple[Site, ...]:
    capacities = _for_each(farms, capacity, "capacity")
    if hasattr(positions, "columns"):
        if not {"lat", "lon"} <= set(positions.columns):
            raise InputError("a table of positions needs a row for each farm, with lat and lon")
        positions = positions[["lat", "lon"]].T
    places = {} if positions is None else _for_each(farms, positions, "positions")
    sites = []
    for farm in farms:
        rated, lat, lon = as_floats(capacities[farm], f"{farm}'s capacity"), None, None
        if rated.ndim:
            raise InputError(f"{farm}'s capacity must be one number of MW")
        if places:
            if (place := as_floats(places[farm], f"{farm}'s position")).shape != (2,):
                raise InputError(f"{farm}'s position must be two numbers: (lat, lon) in degrees")
            lat, lon = place.tolist()
        sites.append(Site(farm, float(rated), lat, lon))
    check_sites(sites)
    return tuple(sites)


def _matched(times: Any, actuals: dict[str, Any], forecasts: dict[str, Any]) -> tuple[Any, Floats]:
    """The times if there are any, and (farms, n, 2) actual and forecast."""
    columns: dict[str, Any] = {}
    for farm in actuals:
        own = {f"{farm}'s actual": actuals[farm], f"{farm}'s forecast": forecasts[farm]}
        pair(times, own, keep_all=False)  # so that a refusal names two columns, not all of them
        columns |= own
    times, matched = pair(times, columns, keep_all=False)
    arrays = {name: as_floats(values, name) for name, values in zip(columns, matched, strict=True)}
    first, *_ = arrays
    for name, values in arrays.items():
        if values.shape != (arrays[first].size,):
            raise InputError(
                f"{name} has the shape {values.shape}, not ({arrays[first].size},): give every "
                "farm one value for each period, with NaN where it has none"
            )
    power = np.array(list(arrays.values()))
    return times, power.reshape(len(actuals), 2, power.shape[1]).transpose(0, 2, 1)


def _step(seconds: Integers) -> int:
    step = usual_step(seconds)
    if len(astray := seconds[seconds % step != 0]):
        raise InputError(
            f"a cluster's periods of {format_duration(step)} are counted from midnight UTC, and "
            f"none starts at {iso_time(int(astray[0]))}: convert to UTC and .resample()"
        )
    return step


def _usable(site: Site, power: Floats) -> Any:
    """Whether each row is known and can be wind. A farm with many wild rows is refused."""
    known = ~np.isnan(power).any(axis=1)
    try:
        define_problem(power[known], site.capacity_mw, FitSettings(components=1))
    except InputError as error:
        raise InputError(f"{site.name}: {error}") from None
    return possible(power / site.capacity_mw)
