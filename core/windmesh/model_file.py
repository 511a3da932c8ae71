"""model.json: one flat JSON object, with power in MW and times in ISO 8601."""

import json
from collections.abc import Callable
from dataclasses import asdict
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from windmesh.arrays import Floats
from windmesh.atomic import replacing
from windmesh.errors import InputError
from windmesh.mixture import Mixture
from windmesh.model import Model, Provenance
from windmesh.series import iso_time

FORMAT = 1
_TIMES = ("made_at", "start", "end")


def load(path: str | PathLike[str]) -> Model:
    """Read a model that `Model.save` or the command wrote."""
    try:
        return from_json(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"can't read the model {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save(model: Model, path: str | PathLike[str]) -> None:
    text = to_json(model)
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


def to_json(model: Model) -> str:
    provenance = asdict(model.provenance)
    for key in _TIMES:
        provenance[key] = None if provenance[key] is None else iso_time(provenance[key])
    document = {
        "format": FORMAT,
        **provenance,
        "capacity_mw": float(model.capacity_mw),
        "samples": int(model.samples),
        "effective_samples": float(model.effective_samples),
        "forecast_range_mw": model.forecast_range_mw.tolist(),
        "prior_source": model.prior_source,
        "iterations": int(model.iterations),
        "converged": bool(model.converged),
        "em_seconds": float(model.em_seconds),
        "weights": model.weights.tolist(),
        "means": model.means.tolist(),
        "covariances": model.covariances.tolist(),
    }
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def from_json(text: str | bytes) -> Model:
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
        return _model(document)
    except InputError as error:
        raise InputError(f"the model is damaged: {str(error).rstrip('.')}. {remedy}") from None


def _model(document: dict[str, Any]) -> Model:
    def read(key: str) -> Any:
        if key not in document:
            raise InputError(f"`{key}` is missing")
        expected, convert = _KEYS[key]
        try:
            return convert(document[key])
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"`{key}` must be {expected}") from None

    return Model(
        Mixture(read("weights"), read("means"), read("covariances")),
        **{key: read(key) for key in _FIT_KEYS},
        provenance=Provenance(**{key: read(key) for key in _PROVENANCE_KEYS if key in document}),
    )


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


_Kind = tuple[str, Callable[[Any], Any]]
_ARRAY: _Kind = "an array of numbers", _array
_COUNT: _Kind = "a whole number", lambda value: int(np.int64(_exactly(int)(value)))
_FLAG: _Kind = "true or false", _exactly(bool)
_NUMBER: _Kind = "a number", lambda value: float(_exactly(int, float)(value))
_TEXT: _Kind = "a string", _exactly(str)
_TEXTS: _Kind = "a list of strings", lambda value: tuple(map(_exactly(str), _exactly(list)(value)))
_TIME: _Kind = "null or a time such as 2024-03-01T00:00:00Z", _time

_FIT_KEYS = {
    "capacity_mw": _NUMBER,
    "samples": _COUNT,
    "iterations": _COUNT,
    "converged": _FLAG,
    "em_seconds": _NUMBER,
    "effective_samples": _NUMBER,
    "forecast_range_mw": _ARRAY,
    "prior_source": _TEXT,
}
_PROVENANCE_KEYS = {
    "method": _TEXT,
    "farms": _TEXTS,
    "fit_id": _TEXT,
    **dict.fromkeys(_TIMES, _TIME),
    "step_seconds": _COUNT,
    "synthetic": _FLAG,
    "estimated_by": _TEXT,
    "notes": _TEXTS,
}
_KEYS = {"weights": _ARRAY, "means": _ARRAY, "covariances": _ARRAY} | _FIT_KEYS | _PROVENANCE_KEYS
