"""model.json: one flat JSON object, with power in MW and times in ISO 8601.

This module turns the file into checked fields and back. `Model` is built from them.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, NotRequired, TypedDict, TypeVar

import msgspec
import numpy as np
from msgspec import Meta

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

# Each title says what a damaged file should have had.
_Count = Annotated[int, Meta(title="a whole number", ge=0, lt=2**62)]
_Flag = Annotated[bool, Meta(title="true or false")]
_Number = Annotated[float, Meta(title="a number")]
_Text = Annotated[str, Meta(title="a string")]
_Texts = Annotated[tuple[str, ...], Meta(title="a list of strings")]
_Time = Annotated[
    Annotated[datetime, Meta(tz=True)] | None,
    Meta(title="null or a time such as 2024-03-01T00:00:00Z"),
]
_ARRAY = Meta(title="an array of numbers")


class MixtureFile(TypedDict):
    """J components, with the actual before the forecast."""

    weights: Annotated[list[float], _ARRAY]
    means: Annotated[list[list[float]], _ARRAY]
    covariances: Annotated[list[list[list[float]]], _ARRAY]


class LeadFile(TypedDict):
    """The error's model at one horizon."""

    hours: float
    shift: list[float]
    spread: list[float]
    mixture: MixtureFile


class _Versioned(TypedDict):
    format: int


class DynamicsFile(_Versioned):
    """What an outlook needs, per unit of capacity."""

    leads: list[LeadFile]
    error_scale: float
    change_scale: float
    persistence: list[float]
    has_runs: NotRequired[bool]


class ModelFile(MixtureFile):
    """The file that windmesh.load reads. docs/reference.md explains its keys."""

    capacity_mw: _Number
    samples: _Count
    iterations: _Count
    converged: _Flag
    em_seconds: _Number
    effective_samples: _Number
    forecast_range_mw: Annotated[list[float], _ARRAY]
    prior_source: _Text
    method: NotRequired[_Text]
    farms: NotRequired[_Texts]
    fit_id: NotRequired[_Text]
    made_at: NotRequired[_Time]
    start: NotRequired[_Time]
    end: NotRequired[_Time]
    step_seconds: NotRequired[_Count]
    synthetic: NotRequired[_Flag]
    estimated_by: NotRequired[_Text]
    notes: NotRequired[_Texts]
    dynamics: NotRequired[
        Annotated[DynamicsFile | None, Meta(title="null or as windmesh wrote it")]
    ]


_KEYS = {
    key: hint.__args__[0] if key in ModelFile.__optional_keys__ else hint
    for key, hint in ModelFile.__annotations__.items()
}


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
        keys = [key for key in _KEYS if key in document or key in ModelFile.__required_keys__]
        return build({key: _read(document, key) for key in keys})
    except InputError as error:
        raise InputError(f"the model is damaged: {str(error).rstrip('.')}. {remedy}") from None


def _read(document: dict[str, Any], key: str) -> Any:
    if key not in document:
        raise InputError(f"`{key}` is missing")
    value, hint = document[key], _KEYS[key]
    try:
        if key == "dynamics":
            return _dynamics(value)
        if key in _TIMES and isinstance(value, str):
            value = datetime.fromisoformat(value)  # which takes more forms than RFC 3339 has
        value = msgspec.convert(value, hint)
        msgspec.json.encode(value)  # JSON can spell a lone surrogate, which can't be sent
        if isinstance(value, datetime):
            return int(value.timestamp())
        return np.array(value, np.float64) if isinstance(value, list) else value
    except (ValueError, OverflowError, msgspec.ValidationError):
        raise InputError(f"`{key}` must be {hint.__metadata__[-1].title}") from None


def _dynamics(value: Any) -> Dynamics | None:
    if value is None or msgspec.convert(value, _Versioned)["format"] > DYNAMICS_FORMAT:
        return None
    stored = msgspec.convert(value, DynamicsFile)
    leads = [
        Lead(
            lead["hours"],
            np.array(lead["shift"]),
            np.array(lead["spread"]),
            Mixture(**{key: np.array(values) for key, values in lead["mixture"].items()}),
        )
        for lead in stored["leads"]
    ]
    scales = stored["error_scale"], stored["change_scale"]
    persistence = np.array(stored["persistence"])
    return Dynamics(tuple(leads), *scales, persistence, stored.get("has_runs", False))
