"""model.json: one flat JSON object, with power in MW and times in ISO 8601.

This module turns the file into checked fields and back. `Model` is built from them.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.atomic import replacing
from windmesh.base.errors import InputError
from windmesh.data.series import iso_time
from windmesh.model.dynamics import Dynamics, Lead
from windmesh.model.mixture import Mixture

T = TypeVar("T")

FORMAT = 1
# Of `dynamics`, whose coefficients mean nothing without their predictors. A higher one is ignored.
DYNAMICS_FORMAT = 1
_TIMES = ("made_at", "start", "end")


def write_file(text: str, path: str | PathLike[str]) -> None:
    given = Path(path)
    try:
        if given.exists() and not given.is_file():
            # Renaming onto /dev/stdout or a pipe would replace it.
            given.write_text(text, encoding="utf-8")
        else:
            with replacing(given.resolve()) as file:
                file.write(text.encode())
    except OSError as error:
        raise InputError(f"can't write the model to {path}: {error.strerror}") from None


def write_fields(fields: Mapping[str, Any]) -> str:
    """One line for each key. Times are given in seconds since 1970."""
    document = {"format": FORMAT, **fields}
    for key in _TIMES:
        document[key] = None if document[key] is None else iso_time(document[key])
    lines = [f"  {json.dumps(key)}: {_dump(value)}" for key, value in document.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _dump(value: Any) -> str:
    if isinstance(value, Dynamics):
        value = {"format": DYNAMICS_FORMAT, **asdict(value)}
    return json.dumps(value, default=np.ndarray.tolist)


def read_fields(text: str | bytes, build: Callable[[dict[str, Any]], T]) -> T:
    """What `build` makes of the file's known keys. Its InputError is reported as damage."""
    remedy = "Fetch it again with `windmesh model`, or refit."
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not a model file: it isn't valid JSON ({error}). {remedy}") from None
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"not a model file: it has no `format` number. {remedy}")
    if version > FORMAT:
        raise InputError(
            f"the model has format {version}, and this windmesh reads up to {FORMAT}: "
            "upgrade windmesh"
        )
    try:
        keys = _REQUIRED | {key: kind for key, kind in _OPTIONAL.items() if key in document}
        return build({key: _read(document, key, *kind) for key, kind in keys.items()})
    except InputError as error:
        raise InputError(f"the model is damaged: {str(error).rstrip('.')}. {remedy}") from None


def _read(document: dict[str, Any], key: str, expected: str, convert: Callable[[Any], Any]) -> Any:
    if key not in document:
        raise InputError(f"`{key}` is missing")
    try:
        return convert(document[key])
    except (TypeError, ValueError, OverflowError, KeyError):
        raise InputError(f"`{key}` must be {expected}") from None


def _exactly(*kinds: type) -> Callable[[Any], Any]:
    """A check of the type itself, because Python takes true for a number and "1" for a float."""

    def check(value: Any) -> Any:
        if type(value) not in kinds:
            raise TypeError
        if type(value) is str:
            value.encode()  # JSON can spell a lone surrogate, which can't be printed or sent
        return value

    return check


def _array(value: Any) -> Floats:
    array = np.array(value)
    if array.dtype.kind not in "if" or not array.ndim:
        raise TypeError
    return array.astype(np.float64)


def _time(value: Any) -> int | None:
    if value is None:
        return None
    moment = datetime.fromisoformat(value)
    if moment.tzinfo is None:
        raise ValueError
    return int(moment.timestamp())


def _dynamics(value: Any) -> Dynamics | None:
    if value is None or _exactly(int)(value["format"]) > DYNAMICS_FORMAT:
        return None
    number = _NUMBER[1]
    leads = [
        Lead(
            number(lead["hours"]),
            _array(lead["shift"]),
            _array(lead["spread"]),
            Mixture(*(_array(lead["mixture"][key]) for key in ("weights", "means", "covariances"))),
        )
        for lead in value["leads"]
    ]
    scales = number(value["error_scale"]), number(value["change_scale"])
    has_runs = _exactly(bool)(value.get("has_runs", False))
    return Dynamics(tuple(leads), *scales, _array(value["persistence"]), has_runs)


_Kind = tuple[str, Callable[[Any], Any]]
_ARRAY: _Kind = "an array of numbers", _array
_COUNT: _Kind = "a whole number", lambda value: int(np.int64(_exactly(int)(value)))
_FLAG: _Kind = "true or false", _exactly(bool)
_NUMBER: _Kind = "a number", lambda value: float(_exactly(int, float)(value))
_TEXT: _Kind = "a string", _exactly(str)
_TEXTS: _Kind = "a list of strings", lambda value: tuple(map(_exactly(str), _exactly(list)(value)))
_TIME: _Kind = "null or a time such as 2024-03-01T00:00:00Z", _time

_REQUIRED = {
    **dict.fromkeys(("weights", "means", "covariances"), _ARRAY),
    "capacity_mw": _NUMBER,
    "samples": _COUNT,
    "iterations": _COUNT,
    "converged": _FLAG,
    "em_seconds": _NUMBER,
    "effective_samples": _NUMBER,
    "forecast_range_mw": _ARRAY,
    "prior_source": _TEXT,
}
_OPTIONAL = {
    "method": _TEXT,
    "farms": _TEXTS,
    "fit_id": _TEXT,
    **dict.fromkeys(_TIMES, _TIME),
    "step_seconds": _COUNT,
    "synthetic": _FLAG,
    "estimated_by": _TEXT,
    "notes": _TEXTS,
    "dynamics": ("null or as windmesh wrote it", _dynamics),
}
