"""TOML as people save it: from a file's bytes to its tables, and from a value to its text."""

import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from windmesh.base.errors import InputError
from windmesh.base.wording import abridged
from windmesh.readings.text import CODE_PAGE, decode_text, detect_encoding

_MAX_BYTES = 16 << 20
# Text pasted from a web page or an email has no-break spaces, which TOML refuses.
_PASTED_SPACES = re.compile(r"(?:^|(?<==))[ \xa0]+|\xa0(?= ?[=#]|$)", re.MULTILINE)
# A login in a URL, or a password of its own. Messages end up in logs and in `doctor`'s report.
_SECRET = re.compile(r":.*@|password\s*=", re.IGNORECASE)


def settings_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Can't read it: {error.strerror}.") from error
    if len(data) > _MAX_BYTES:
        raise InputError(f"A settings file holds at most {_MAX_BYTES >> 20} MiB.")
    return data


def parse_toml(data: bytes, newest: int) -> tuple[int, dict[str, Any]]:
    """The file's version, from 1 to `newest`, and the rest of its top table."""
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
    version = values.pop("version", None)
    if type(version) is not int or version < 1:
        raise InputError(f"It must start with the line `version = {newest}`.")
    if version > newest:
        raise InputError(
            f"It has version {version}, and this windmesh reads version {newest}. Upgrade windmesh."
        )
    return version, values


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
    if _SECRET.search(line):
        return f" {hint}"
    return f" The line is {abridged(line)}. {hint}"
