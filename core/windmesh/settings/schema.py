"""From a TOML table to a checked record and back, for any dataclass that declares settings.

msgspec checks each value against its field's type. This adds what a person needs to mend a file:
the place, the type in plain words, and the nearest known name.
"""

from collections.abc import Collection, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

import msgspec
from msgspec import inspect

from windmesh.base.errors import InputError, located
from windmesh.base.setting import Setting
from windmesh.base.wording import abridged, suggestion

_Record = TypeVar("_Record")


@dataclass(frozen=True)
class Declaration:
    """One field of a schema.

    attribute, key: its name in the program, and in the file.
    written: the type that the file must have.
    default: MISSING if the file must give it, or if a factory makes it.
    """

    attribute: str
    key: str
    written: Any
    default: object
    required: bool
    setting: Setting

    @property
    def table(self) -> type | None:
        """The schema of its [table] or [[tables]]. None for a plain value."""
        is_wrapped = self.repeats or isinstance(self.written, UnionType)
        inner = get_args(self.written)[0] if is_wrapped else self.written
        return inner if isinstance(inner, type) and is_dataclass(inner) else None

    @property
    def repeats(self) -> bool:
        """Whether it is a list, as [[tables]] are."""
        return get_origin(self.written) is tuple


@cache
def declarations(schema: type) -> dict[str, Declaration]:
    """A schema's settings by key, in the order in which it declares them."""
    plain, annotated = get_type_hints(schema), get_type_hints(schema, include_extras=True)
    found = {}
    for field in fields(schema):
        notes = getattr(annotated[field.name], "__metadata__", ())
        setting = next((note for note in notes if isinstance(note, Setting)), Setting())
        if setting.form:
            written = setting.form.written
        elif any(isinstance(note, msgspec.Meta) for note in notes):
            written = annotated[field.name]
        else:
            written = plain[field.name]
        key = setting.key or field.name
        required = field.default is MISSING and field.default_factory is MISSING
        found[key] = Declaration(field.name, key, written, field.default, required, setting)
    return found


def read_table(
    schema: type[_Record], table: Mapping[str, object], top_keys: Collection[str] = ()
) -> _Record:
    """The record that a table describes. Checks that span settings go in its `__post_init__`.

    top_keys: the file's own settings, which TOML puts in the last table if they are added below it.
    """
    values = read_values(schema, table, top_keys)
    for key, declared in declarations(cast(type, schema)).items():
        if declared.required and key not in table:
            raise InputError(f"[{key}] is missing." if declared.table else f"{key} is missing.")
    return schema(**values)


def read_values(
    schema: type, table: Mapping[str, object], top_keys: Collection[str] = ()
) -> dict[str, Any]:
    """Only what the table gives, checked, and by attribute."""
    known = declarations(schema)
    for key in table:
        if key in known:
            continue
        if key in top_keys:
            raise InputError(f"{key} belongs at the top of the file, above the first [table].")
        hint = suggestion(key, known) or f" The settings here are {', '.join(known)}."
        raise InputError(f"Unknown setting {key!r}.{hint}")
    top_keys = top_keys or [key for key, declared in known.items() if not declared.table]
    return {known[key].attribute: _read(known[key], table[key], top_keys) for key in table}


def as_table(schema: type, record: object) -> dict[str, Any]:
    """A record's settings as the file has them, by key. One that is not set has None."""
    table = {}
    for key, declared in declarations(schema).items():
        value = getattr(record, declared.attribute)
        if declared.setting.form:
            value = declared.setting.form.write(value)
        if declared.table and declared.repeats:
            value = [as_table(declared.table, each) for each in value]
        elif declared.table and value is not None:
            value = as_table(declared.table, value)
        table[key] = value
    return table


def as_values(schema: type, record: object) -> dict[str, Any]:
    """A record's settings by attribute, to make another record that has them too."""
    return {d.attribute: getattr(record, d.attribute) for d in declarations(schema).values()}


def _read(declared: Declaration, value: object, top_keys: Collection[str]) -> object:
    if declared.table is None:
        value = _converted(declared, declared.written, value)
    elif declared.repeats:
        tables = _converted(declared, list[dict[str, Any]], value)
        records: list[object] = []
        for number, table in enumerate(tables, start=1):
            with located(f"{declared.key} {table.get('name', f'number {number}')}"):
                records.append(read_table(declared.table, table, top_keys))
        value = tuple(records)
    else:
        table = _converted(declared, dict[str, Any], value)
        with located(f"[{declared.key}]"):
            value = read_table(declared.table, table, top_keys)
    if declared.setting.form is None:
        return value
    with located(declared.key):
        return declared.setting.form.read(value)


def _converted(declared: Declaration, kind: Any, value: object) -> Any:
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError:
        expected = declared.setting.expected or _in_words(inspect.type_info(kind))
        found = "" if declared.setting.secret else f", not {abridged(value)}"
        raise InputError(f"{declared.key} must be {expected}{found}.") from None


def _in_words(kind: inspect.Type) -> str:
    """A type as it ends the message "KEY must be ..."."""
    match kind:
        case inspect.UnionType(types=types):
            return " or ".join(_in_words(t) for t in types if not isinstance(t, inspect.NoneType))
        case inspect.LiteralType(values=values):
            return " or ".join(f'"{value}"' for value in values)
        case inspect.BoolType():
            return "true or false, without quotes"
        case inspect.IntType():
            return f"a whole number{_limits(kind)} without quotes"
        case inspect.FloatType():
            limits = _limits(kind)
            return f"a number{limits} without quotes" + ("" if limits else ", such as 12.5")
        case inspect.DictType():
            return "a table"
        case inspect.CollectionType() | inspect.TupleType():
            return "a list"
        case _:
            return "text in double quotes"


def _limits(kind: inspect.IntType | inspect.FloatType) -> str:
    limits = {"at least": kind.ge, "above": kind.gt, "at most": kind.le, "below": kind.lt}
    stated = [f"{words} {limit:g}" for words, limit in limits.items() if limit is not None]
    return f", {' and '.join(stated)}," if stated else ""
