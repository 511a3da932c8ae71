"""Inputs from pandas, whose index says which rows belong together, and results as its tables.

pandas is optional, so it is imported only where a caller gives or asks for one of its objects.
"""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from windmesh.base.arrays import Integers
from windmesh.base.durations import format_duration
from windmesh.base.errors import InputError, WindmeshError
from windmesh.data.series import Series
from windmesh.data.times import as_seconds
from windmesh.model.distribution import as_floats
from windmesh.model.timeline import in_order, usual_step

if TYPE_CHECKING:
    from pandas import DataFrame

_BY_POSITION = "To pair them by position, pass their .to_numpy()."


def times_of(values: object) -> Integers | None:
    """A Series' times in seconds since 1970, in its own order, if its index holds times."""
    index = _time_index(values)
    return None if index is None else as_seconds(index)


def usable_times(times: Any, rows: int) -> Any:
    """Times that nobody asked to have used must not fail a call that works without them."""
    try:
        in_order(times, rows)
    except InputError as error:
        warnings.warn(f"The index is ignored, since {error}.", stacklevel=3)
        return None
    return times


def pair(times: Any, columns: dict[str, Any], *, keep_all: bool) -> tuple[Any, list[Any]]:
    """The times, from the index if none are given, and the columns with their rows matched.

    Series with different times give the periods that all have, or with `keep_all` those that any
    has a value for, with NaN for the rest. Other indexes that differ are refused.
    """
    given = columns | {"times": times}
    labelled = {name: values for name, values in given.items() if _index(values) is not None}
    if not labelled:
        return times, list(columns.values())
    first = next(iter(labelled.values()))
    if all(values.index.equals(first.index) for values in labelled.values()):
        return times_of(first) if times is None else times, list(columns.values())

    labelled.pop("times", None)
    starts = _own_times(times, given, labelled)
    every = np.concatenate(list(starts.values()))
    joined, counts = np.unique(every, return_counts=True)
    if counts.max(initial=0) < len(starts) and not keep_all:
        raise InputError(
            f"{' and '.join(starts)} have no time in common: check their dates and zones. "
            + _BY_POSITION
        )
    matched = {name: np.full(len(joined), np.nan) for name in labelled}
    for name, values in labelled.items():
        matched[name][np.searchsorted(joined, starts[name])] = as_floats(values, name)
    kept = ~np.isnan(list(matched.values())).all(axis=0) if keep_all else counts == len(starts)
    return joined[kept], [matched[n][kept] if n in matched else columns[n] for n in columns]


def totals_of(table: Any) -> Series:
    """The rows of a DataFrame that have both an actual and a forecast. A Series passes as it is."""
    if isinstance(table, Series):
        return table
    times, forecast, actual = table_columns(table)
    seconds, order = in_order(times, len(table))
    power = np.column_stack([as_floats(actual, "the actual"), as_floats(forecast, "the forecast")])
    known = ~np.isnan(power[order]).any(axis=1)
    return Series(seconds[known], power[order][known], usual_step(seconds))


def table_columns(table: Any) -> tuple[Any, Any, Any]:
    """A DataFrame's times, forecasts and actuals."""
    if not hasattr(table, "columns"):
        raise InputError(
            "give the totals as a DataFrame with the columns actual and forecast, not as "
            f"{type(table).__name__}"
        )

    def column(*names: str) -> Any:
        if not (found := [name for name in names if name in table.columns]):
            raise InputError(
                f"the table has no column called {' or '.join(names)}, only "
                f"{', '.join(map(str, table.columns[:10]))}: rename one"
            )
        return table[found[0]]

    times = times_of(table)
    if times is None and "timestamp" not in table.columns:
        raise InputError("the table has no times: give it a DatetimeIndex, or a column timestamp")
    forecast, actual = column("forecast", "forecast_mw"), column("actual", "actual_mw")
    return column("timestamp") if times is None else times, forecast, actual


def frame(times: ArrayLike | None, columns: Mapping[str, Any]) -> "DataFrame":
    """times: datetime64 values or seconds since 1970, in UTC. Without them, rows are numbered."""
    try:
        import pandas
    except ImportError:
        raise WindmeshError("to_frame() needs pandas: pip install pandas") from None
    if times is None:
        return pandas.DataFrame(columns)
    moments = np.asarray(times).astype("datetime64[s]")
    return pandas.DataFrame(columns, pandas.DatetimeIndex(moments, tz="UTC", name="timestamp"))


def _own_times(times: Any, given: dict[str, Any], labelled: dict[str, Any]) -> dict[str, Integers]:
    """Each Series' times, if they leave no doubt about which rows belong together."""
    names = " and ".join(name for name, values in given.items() if _index(values) is not None)
    starts = {name: own for name in labelled if (own := times_of(labelled[name])) is not None}
    arrays = [name for name in given.keys() - {"times", *labelled} if np.ndim(given[name])]
    if arrays or len(starts) < len(labelled):
        raise InputError(
            f"{names} have different indexes, so it is unclear which rows belong together: "
            f"give each series a DatetimeIndex. {_BY_POSITION}"
        )
    if times is not None and not any(np.array_equal(as_seconds(times), s) for s in starts.values()):
        raise InputError(f"{names} have different indexes, and `times` is neither: leave it out")
    if len({_time_index(values).tz is None for values in labelled.values()}) > 1:
        raise InputError(
            f"of {names}, not all have a time zone: set it with .tz_localize(). {_BY_POSITION}"
        )
    ordered = [in_order(own, len(own))[0] for own in starts.values()]
    if len(steps := {usual_step(own) for own in ordered if len(own) > 2}) > 1:
        lengths = " and ".join(map(format_duration, sorted(steps)))
        raise InputError(f"{names} have periods of {lengths}: .resample() them to one length")
    return starts


def _index(values: object) -> Any:
    """A list has a method called `index`, too."""
    index = getattr(values, "index", None)
    return index if hasattr(index, "equals") else None


def _time_index(values: object) -> Any:
    """The index as a DatetimeIndex, if it holds times."""
    index = _index(values)
    if hasattr(index, "to_timestamp"):
        return index.to_timestamp()
    if index is None or index.dtype.kind != "M":
        return None
    import pandas  # which the caller has, or there would be no index

    return pandas.DatetimeIndex(index)  # Arrow's timestamps come in a plain Index
