"""A record as JSON, and the schema of that JSON, both from the record's one declaration.

A record is a dataclass. Each field is a key, and so is each property that is annotated with
`says`. That annotation gives the key's meaning, and where JSON differs from Python, how:

    start: Annotated[Time, says("Its start.", key="timestamp")]

A TypedDict is JSON already, and takes `says` for its meanings alone.
"""

import dataclasses
from collections.abc import Callable
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin, get_type_hints

import msgspec

from windmesh.data.series import iso_time


def says(meaning: str = "", *, key: str = "", form: Callable[[Any], Any] | None = None) -> Any:
    """meaning: for the OpenAPI document.
    key: in JSON, if it is not the field's name.
    form: gives what JSON holds in place of the value. Its return type must be annotated.
    """
    return msgspec.Meta(description=meaning or None, extra={"key": key, "form": form})


def documented(**schema: object) -> Any:
    """Keywords of JSON Schema that describe a value, and that other code sees to."""
    return msgspec.Meta(extra_json_schema=schema)


IsoTime = Annotated[str, documented(format="date-time")]
Size = Annotated[float, documented(minimum=0)]
Share = Annotated[float, documented(minimum=0, maximum=1)]


def _iso(seconds: int) -> IsoTime:
    return iso_time(seconds)


# Seconds since 1970 in Python, and ISO 8601 in JSON. Both are UTC.
Time = Annotated[int, says(form=_iso)]


def to_json(record: Any) -> dict[str, Any]:
    """A dataclass as plain dicts, lists, strings and numbers."""
    kind: type = type(record)
    document: dict[str, Any] = _of_record(kind).write(record)
    return document


def json_type(hint: Any) -> Any:
    """The type of the JSON, from which `msgspec.json.schema` makes its schema."""
    return _of(hint).json_type


class _Form(NamedTuple):
    """How one Python type appears in JSON: as which type, and by which function."""

    json_type: Any
    write: Callable[[Any], Any]


def _of(hint: Any) -> _Form:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _of_annotated(hint)
    if origin is tuple:
        item = _of(arguments[0])
        items_type: Any = list
        return _Form(items_type[item.json_type], lambda values: list(map(item.write, values)))
    if origin in (Union, UnionType):
        [given] = [_of(option) for option in arguments if option is not NoneType]
        return _Form(
            given.json_type | None, lambda value: None if value is None else given.write(value)
        )
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return _of_record(hint)
    if hint in (float, int, bool):
        return _Form(hint, hint)  # which also turns NumPy's numbers into Python's
    return _Form(hint, lambda value: value)


def _of_annotated(hint: Any) -> _Form:
    plain, *annotations = get_args(hint)
    if change := _said(hint, "form"):
        changed = _of(get_type_hints(change, include_extras=True)["return"])
        form = _Form(changed.json_type, lambda value: changed.write(change(value)))
    else:
        form = _of(plain)
    return _Form(Annotated[form.json_type, *annotations], form.write)


@cache
def _of_record(record: type) -> _Form:
    """Its schema is named by its `JSON_NAME`, or else as the class is."""
    hints = get_type_hints(record, include_extras=True)
    hints = {field.name: hints[field.name] for field in dataclasses.fields(record)}
    for name, member in vars(record).items():
        if isinstance(member, property):
            hint = get_type_hints(member.fget, include_extras=True)["return"]
            if get_origin(hint) is Annotated:
                hints[name] = hint
    keys = [(_said(hint, "key") or name, name, _of(hint)) for name, hint in hints.items()]
    struct = msgspec.defstruct(
        getattr(record, "JSON_NAME", record.__name__),
        [(key, form.json_type) for key, _, form in keys],
        namespace={"__doc__": (record.__doc__ or "").partition("\n\n")[0]},
    )
    return _Form(
        struct, lambda value: {key: form.write(getattr(value, name)) for key, name, form in keys}
    )


def _said(hint: Any, what: str) -> Any:
    """The `key` or the `form` that `says` gave to this type, if any."""
    extras = (annotation.extra or {} for annotation in getattr(hint, "__metadata__", ()))
    return next((extra[what] for extra in extras if extra.get(what)), None)
