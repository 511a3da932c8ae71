"""Reading TOML that people edit: every key and type is checked, and a mistake names its place."""

import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

import tomli_w

from windmesh.base.durations import parse_duration
from windmesh.base.errors import InputError
from windmesh.data.series import parse_time
from windmesh.readings.text import CODE_PAGE, decode_text, detect_encoding

_T = TypeVar("_T")
_MAX_BYTES = 16 << 20
_KINDS = {
    str: "text in double quotes",
    int: "a whole number without quotes",
    float: "a number without quotes, such as 12.5",
    bool: "true or false, without quotes",
    list: "a list",
    dict: "a table",
}
# Text pasted from a web page or an email has no-break spaces, which TOML refuses.
_PASTED_SPACES = re.compile(r"(?:^|(?<==))[ \xa0]+|\xa0(?= ?[=#]|$)", re.MULTILINE)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put the file or table before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def suggestion(word: str, known: Collection[str]) -> str:
    """A sentence naming the nearest known word, with a leading space; or nothing."""
    close = get_close_matches(word.lower(), known, n=1) or [
        other for other in known if other.startswith(word.lower()[:4])
    ]
    return f" Did you mean {close[0]!r}?" if close else ""


class Section:
    """A TOML table that may hold only the given keys."""

    def __init__(
        self, values: Mapping[str, Any], keys: Collection[str], top_keys: Collection[str] = ()
    ) -> None:
        for key in values:
            if key in keys:
                continue
            if key in top_keys:
                raise InputError(f"{key} belongs at the top of the file, above the first [table].")
            hint = suggestion(key, keys) or f" The settings here are {', '.join(keys)}."
            raise InputError(f"Unknown setting {key!r}.{hint}")
        self._values = values

    def unchecked(self, key: str) -> object:
        return self._values.get(key)

    def optional(self, key: str, kind: type[_T]) -> _T | None:
        value = self._values.get(key)
        if kind is float and type(value) is int and abs(value) < 2**63:
            value = float(value)
        if value is not None and type(value) is not kind:
            raise InputError(f"{key} must be {_KINDS[kind]}, not {_abridged(value)}.")
        return value

    def required(self, key: str, kind: type[_T]) -> _T:
        value = self.optional(key, kind)
        if value is None:
            raise InputError(f"{key} is missing.")
        return value

    def duration(self, key: str) -> float | None:
        """In seconds."""
        if key not in self._values:
            return None
        with located(key):
            return parse_duration(str(self._values[key]))

    def time(self, key: str) -> int | None:
        """In seconds since 1970."""
        if key not in self._values:
            return None
        with located(key):
            if isinstance(self._values[key], int):  # 20240301 could be a date or seconds
                raise InputError("Write a date, such as 2024-03-01.")
            return parse_time(self._values[key])


def read_settings(path: Path, keys: Collection[str], version: int) -> Section:
    """The file's top table. Call it inside `located(path)`."""
    return parse_settings(settings_bytes(path), keys, version)


def settings_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Can't read it: {error.strerror}.") from error
    if len(data) > _MAX_BYTES:
        raise InputError(f"A settings file holds at most {_MAX_BYTES >> 20} MiB.")
    return data


def parse_settings(data: bytes, keys: Collection[str], version: int) -> Section:
    text = _PASTED_SPACES.sub(lambda run: " " * len(run[0]), decode_text(data))
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"Not valid TOML: {error}.{_quoted_line(text, str(error))}") from error
    if detect_encoding(data) == CODE_PAGE and not repr(values).isascii():
        raise InputError(
            "It is not in UTF-8, so the accented letters in its values could be misread. "
            "Save it as UTF-8."
        )
    # Before the keys are checked, because a newer version may have new ones.
    found = values.get("version")
    if type(found) is int and found > version:
        raise InputError(
            f"It has version {found}, and this windmesh reads version {version}. Upgrade windmesh."
        )
    table = Section(values, ("version", *keys))
    if table.optional("version", int) != version:
        raise InputError(f"It must start with the line `version = {version}`.")
    return table


def toml_value(value: object) -> str:
    """Text, a number, a flag, a time, a list or a table, as it is written on one line."""
    if isinstance(value, dict):
        pairs = (f"{toml_value(key)} = {toml_value(item)}" for key, item in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    text = tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")
    # It may be shown on a terminal.
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)


def _abridged(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _quoted_line(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()
    if re.search("[“”„‘’]", line):
        hint = 'Use straight quotes (").'
    elif "\\" in line:
        hint = "Write a path with / or in 'single quotes'."
    else:
        hint = 'Text and durations take straight quotes ("), and numbers a decimal point.'
    return f" The line is {_abridged(line)}. {hint}"
