"""Conversions between the library's dataclasses and the protobuf messages of the same names.

A dataclass and its message have the same field names, and a union is a `oneof`, so one walk over
the two serves every type. Decoding checks what the schema can't: that required parts are present,
that arrays have the size they claim, and that every number is finite. Each dataclass then checks
its own shapes.

Bytes hold field numbers and no names. The messages that are stored, or that Control's callers use,
keep their names for good, so a dataclass that is renamed sets `MESSAGE` to the name of its message.
"""

import dataclasses
import math
import types
import typing
from collections.abc import Callable, Sequence
from enum import Enum
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np
from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import DecodeError, Message

from windmesh.base.durations import DAY
from windmesh.base.errors import PeerError
from windmesh.ledger.entries import Entries
from windmesh.ledger.spans import Spans
from windmesh_proto.v1 import control_pb2, mesh_pb2, stored_pb2, trail_pb2

T = TypeVar("T")

SCHEMA = (
    control_pb2.DESCRIPTOR,
    mesh_pb2.DESCRIPTOR,
    stored_pb2.DESCRIPTOR,
    trail_pb2.DESCRIPTOR,
)  # these import all the other files
FLOAT = np.dtype("<f8")
_ARRAYS: dict[str, np.dtype[Any]] = {
    "Floats": FLOAT,
    "Integers": np.dtype("<i8"),
    "Octets": np.dtype("u1"),
}


def encode(value: Any) -> bytes:
    kind: type = type(value)
    return message_class(kind)(**_message_converter(kind).write(value)).SerializeToString()


def decode(kind: type[T], data: bytes, shortcut: Callable[[Any], T | None] | None = None) -> T:
    """Raises PeerError, whose text quotes none of the message's numbers.

    `shortcut` is tried on the parsed message first, and gives None to leave it to the walk.
    """
    key: type = kind
    try:
        message = message_class(key).FromString(data)
        value: T = (shortcut and shortcut(message)) or _message_converter(key).read(message)
    except (DecodeError, ValueError) as error:
        raise PeerError(f"a malformed {kind.__name__}: {error}") from None
    return value


@cache
def message_class(kind: type) -> type[Message]:
    return message_factory.GetMessageClass(_descriptor(kind))


def read_array(dtype: np.dtype[Any], shape: Sequence[int], data: bytes) -> Any:
    """A read-only view of `data`."""
    if not 1 <= len(shape) <= 3 or math.prod(shape) * dtype.itemsize != len(data):
        raise ValueError("an array's data does not fit its shape")
    array = np.ndarray(shape, dtype, data)
    if dtype.kind == "f" and 0 in np.isfinite(array).tobytes():  # quicker than all()
        raise ValueError("an array holds a number that is not finite")
    return array


def read_float(number: float) -> float:
    if not math.isfinite(number):
        raise ValueError("a number is not finite")
    return number


class _Converter(NamedTuple):
    """`write` gives what a message's constructor takes, and `read` takes what its field holds."""

    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


class _FieldConverter(NamedTuple):
    """`write` adds an attribute's value to a message's arguments. `read` gets it from a message.

    `write` is None for a value that protobuf takes as it is.
    """

    write: Callable[[Any, dict[str, Any]], None] | None
    read: Callable[[Any], Any]


def _descriptor(kind: type) -> Descriptor:
    pool: descriptor_pool.DescriptorPool = SCHEMA[0].pool
    descriptor: Descriptor = pool.FindMessageTypeByName(f"windmesh.v1.{_message_name(kind)}")
    return descriptor


def _message_name(kind: type) -> str:
    name: str = getattr(kind, "MESSAGE", kind.__name__)
    return name


@cache
def _message_converter(kind: type) -> _Converter:
    if kind is Entries:
        return _entries_converter(_message_converter(Spans))
    descriptor, hints = _descriptor(kind), typing.get_type_hints(kind)
    fields = {
        field.name: _field(field, hints[field.name], descriptor)
        for field in dataclasses.fields(kind)
        if field.init
    }
    writers = [(name, field.write) for name, field in fields.items()]
    readers = [field.read for field in fields.values()]

    def write(value: Any) -> dict[str, Any]:
        arguments: dict[str, Any] = {}
        for name, writer in writers:
            attribute = getattr(value, name)
            if writer is None:
                arguments[name] = attribute
            elif attribute is not None:
                writer(attribute, arguments)
        return arguments

    return _Converter(write, lambda message: kind(*[read(message) for read in readers]))


def _entries_converter(spans: _Converter) -> _Converter:
    """Most of those in a survey are empty, and each is converted at every level of the tree."""

    def write(entries: Entries) -> Any:
        if not len(entries):
            return {"step_seconds": entries.step_seconds}
        return spans.write(Spans.of(entries))

    def read(message: Any) -> Any:
        if 0 < message.step_seconds <= DAY and len(message.ListFields()) == 1:
            return Entries.empty(message.step_seconds)
        return spans.read(message).entries()

    return _Converter(write, read)


def _field(field: dataclasses.Field[Any], hint: Any, message: Descriptor) -> _FieldConverter:
    name = field.name
    if hint in (str, int, bytes):
        return _FieldConverter(None, attrgetter(name))
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    options = typing.get_args(hint) if is_union else (hint,)
    kinds = [option for option in options if option is not types.NoneType]

    def absent() -> Any:
        if types.NoneType in options:
            return None
        if field.default_factory is not dataclasses.MISSING:
            return field.default_factory()
        raise ValueError(f"{message.name}.{name} is missing")

    if name in message.oneofs_by_name:
        members = message.oneofs_by_name[name].fields
        by_type = {m.message_type.name: m.name for m in members if m.message_type}
        return _oneof(name, {by_type[_message_name(kind)]: kind for kind in kinds}, absent)

    descriptor = message.fields_by_name[name]
    write_value, read_value = _value_converter(kinds[0], descriptor)

    def write(attribute: Any, arguments: dict[str, Any]) -> None:
        arguments[name] = write_value(attribute)

    if descriptor.has_presence:
        return _FieldConverter(
            write, lambda m: read_value(getattr(m, name)) if m.HasField(name) else absent()
        )
    return _FieldConverter(write, lambda m: read_value(getattr(m, name)))


def _oneof(name: str, kinds: dict[str, type], absent: Callable[[], Any]) -> _FieldConverter:
    writers = {kind: (member, _message_converter(kind).write) for member, kind in kinds.items()}
    readers = {member: _message_converter(kind).read for member, kind in kinds.items()}

    def write(attribute: Any, arguments: dict[str, Any]) -> None:
        member, write_member = writers[type(attribute)]
        arguments[member] = write_member(attribute)

    def read(message: Any) -> Any:
        member = message.WhichOneof(name)
        return readers[member](getattr(message, member)) if member in readers else absent()

    return _FieldConverter(write, read)


def _value_converter(hint: Any, field: FieldDescriptor) -> _Converter:
    if typing.get_origin(hint) is tuple:
        item = _value_converter(typing.get_args(hint)[0], field)
        return _Converter(lambda v: list(map(item.write, v)), lambda v: tuple(map(item.read, v)))
    if field.message_type and field.message_type.name in _ARRAYS:
        return _array_converter(_ARRAYS[field.message_type.name])
    if field.message_type:
        return _message_converter(hint)
    if field.enum_type:
        return _enum_converter(hint, field)
    return _Converter(hint, read_float if hint is float else hint)


def _array_converter(dtype: np.dtype[Any]) -> _Converter:
    def write(array: Any) -> dict[str, Any]:
        return {"shape": array.shape, "data": array.astype(dtype, copy=False).tobytes()}

    return _Converter(write, lambda message: read_array(dtype, message.shape[:], message.data))


def _enum_converter(kind: type[Enum], field: FieldDescriptor) -> _Converter:
    assert field.enum_type
    values, prefix = field.enum_type.values_by_name, field.enum_type.name.upper()
    numbers = {item: values[f"{prefix}_{item.name}"].number for item in kind}
    items = {number: item for item, number in numbers.items()}

    def read(number: int) -> Enum:
        if number not in items:
            raise ValueError(f"{field.name} is unspecified or unknown")
        return items[number]

    return _Converter(numbers.__getitem__, read)
