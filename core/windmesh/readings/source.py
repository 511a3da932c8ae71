"""Where readings are kept, and what their owner says about them."""

import difflib
import glob
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from windmesh.base.durations import parse_duration
from windmesh.base.errors import InputError
from windmesh.readings.errors import ReadingsError, unreadable_explained

EXTENSIONS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")
FOLDER_EXTENSIONS = (*EXTENSIONS, ".zip", ".gz", ".parquet", ".json", ".jsonl", ".ndjson", ".xml")
SUBFOLDERS = 'To read them, end the path with a pattern such as "/**/*.csv".'
DATABASE_SETTINGS = ("url", "query", "password_file", "password_env", "timeout", "lookback")
CHOICES = {
    "unit": ("W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh"),
    "date_order": ("dmy", "mdy", "ymd"),
    "stamp": ("start", "end"),
    "decimal": (".", ","),
    "duplicates": ("first", "last", "drop"),
    "recorded": ("interval", "counter", "change"),
}


@dataclass(frozen=True)
class Source:
    """A file, a folder, a glob pattern or a database, with settings for what it doesn't state.

    A column is named by its header or by its number, counted from 1. docs/reference.md lists each
    setting. With a `url`, the path is that of the settings file, and other paths start beside it.
    """

    path: Path
    timezone: str | None = None
    time: str | None = None
    actual: str | None = None
    forecast: str | None = None
    unit: str | None = None
    date_order: str | None = None
    stamp: str | None = None
    interval_minutes: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict, hash=False)
    curtailed: str | None = None
    missing: tuple[str, ...] = ()
    duplicates: str | None = None
    screening: bool = True
    force_timezone: bool = False
    issued: str | None = None
    lead: str | None = None
    sum_over: tuple[str, ...] = ()
    url: str | None = None
    query: str | None = None
    password_file: str | None = None
    password_env: str | None = None
    timeout: str | None = None
    lookback: str | None = None
    recorded: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.sum_over, str):
            object.__setattr__(self, "sum_over", (self.sum_over,))
        for name in ("lead", "timeout", "lookback"):
            self.seconds(name)
        if self.force_timezone and not self.timezone:
            raise InputError("`force_timezone` needs a `timezone`.")
        self._check_database()
        for name in CHOICES:
            given = getattr(self, name)
            if given is None:
                continue
            object.__setattr__(self, name, _unit(given) if name == "unit" else _one_of(name, given))
        if self.interval_minutes is not None and not 1 / 60 <= self.interval_minutes <= 1440:
            raise InputError("`interval_minutes` must lie between a second and a day (1440).")

    def _check_database(self) -> None:
        if self.url is None:
            if stray := [name for name in DATABASE_SETTINGS if getattr(self, name) is not None]:
                raise InputError(f"`{stray[0]}` is for a database, and there is no `url`.")
        elif re.search(r"(?i)^[^/]*//[^/:@]*:.*@|(password|passwd|pwd)(=|%3d)", self.url):
            raise InputError(
                "`url` holds a password. Take it out, and put it in a file named by "
                "`password_file` or in a variable named by `password_env`."
            )
        elif not self.query:
            raise InputError("A [[data]] table with a `url` needs a `query`.")
        elif self.password_file and self.password_env:
            raise InputError("Set `password_file` or `password_env`, not both.")

    def seconds(self, name: str) -> float | None:
        """A setting that is a length of time."""
        if (text := getattr(self, name)) is None:
            return None
        if name == "lead" and re.fullmatch(r"\s*0+\s*(s|m|min|h|d)?\s*", text):
            return 0.0
        try:
            return parse_duration(text)
        except InputError as error:
            raise InputError(f"`{name}`: {error}") from None

    def filters(self) -> dict[str, tuple[str, ...]]:
        """`where`, as the values of which a row must have one in each column."""
        return {c: (v,) if isinstance(v, str) else tuple(v) for c, v in self.where.items()}

    @property
    def name(self) -> str:
        """What messages call it. They reach other members, who need not know a database's host."""
        return "database" if self.url else self.path.name

    def files(self) -> list[Path]:
        """The files that the path names now, in order of name."""
        if self.url:
            return []
        if self.path.is_file():
            return [self.path]
        if self.path.is_dir():
            found = [p for p in self.path.iterdir() if p.suffix.lower() in FOLDER_EXTENSIONS]
        else:
            found = _matches(self.path)
        # Editors and spreadsheets leave hidden copies and lock files beside an open file.
        found = [p for p in found if p.is_file() and not p.name.startswith((".", "~$"))]
        return sorted(found, key=lambda path: path.parts)

    def has_subfolders(self) -> bool:
        """Whether the path is a folder with tables further down, which it doesn't name."""
        if self.url or not self.path.is_dir():
            return False
        with os.scandir(self.path) as entries:
            folders = [entry for entry in entries if entry.is_dir() and entry.name[0] not in "._"]
        below = (name for folder in folders for _, _, names in os.walk(folder) for name in names)
        return any(name.lower().endswith(FOLDER_EXTENSIONS) and name[0] != "." for name in below)

    def existing_files(self) -> list[Path]:
        """The same, for a caller that needs at least one."""
        with unreadable_explained(self.path):
            if (found := self.files()) or self.url:
                return found
            if self.has_subfolders():
                raise ReadingsError("the tables are in subfolders", SUBFOLDERS, file=self.path)
        if self.path.is_dir():
            cause = f"the folder has no file ending in {', '.join(FOLDER_EXTENSIONS)}"
        else:
            cause = "no such file"
        raise ReadingsError(cause, "Put the readings there or correct the path.", file=self.path)


def _one_of(name: str, given: str, also: str = "") -> str:
    for choice in CHOICES[name]:
        if choice.lower() == given.strip().lower():
            return choice
    allowed = ", ".join(f'"{choice}"' for choice in CHOICES[name])
    raise InputError(f"`{name}` can't be {given!r}. Use one of {allowed}{also}.")


def _unit(given: str) -> str:
    if (share := given.strip().lower().replace(".", "")) in ("%", "pu"):
        return share
    scaled = re.fullmatch(r"\s*(\d*\.?\d+(?:e[-+]?\d)?)\s*([a-zA-Z]+)\s*", given)
    also = ', also with a factor as in "10 MW", or "%" or "pu" of the capacity'
    if scaled and float(scaled[1]) > 0:
        return f"{float(scaled[1]):.12g} {_one_of('unit', scaled[2], also)}"
    return _one_of("unit", given, also)


def files_named(folder: Path, name: str) -> list[Path]:
    """The tables in a folder that have this name, or failing that, have it in another case."""
    paths = (path for path in sorted(folder.iterdir()) if path.suffix.lower() in EXTENSIONS)
    tables = {path: unicodedata.normalize("NFC", path.stem) for path in paths}
    name = unicodedata.normalize("NFC", name)
    exact = [path for path, stem in tables.items() if stem == name]
    return exact or [path for path, stem in tables.items() if stem.casefold() == name.casefold()]


def is_none(column: str) -> bool:
    """Whether a setting says that the file has no such column, whatever its headers suggest."""
    return column.strip().lower() in ("", "none")


def is_file_name(column: str | None) -> bool:
    """Whether a setting says that each file's name holds what a column otherwise would."""
    return (column or "").strip().lower() == "file"


def source_files(sources: Iterable[Source]) -> list[Path]:
    """Every file that the sources name now, once each."""
    return list(dict.fromkeys(path for source in sources for path in source.files()))


def sources_from_settings(value: object, folder: Path) -> tuple[Source, ...]:
    """Sources from parsed `[[data]]` tables, or one `[data]` table. Paths start at `folder`."""
    tables = value if isinstance(value, list) else [value]
    sources = tuple(_source(table, folder) for table in tables if isinstance(table, dict))
    if not sources or len(sources) < len(tables):
        raise InputError('`data` must be one or more [[data]] tables, each with path = "FILE".')
    return sources


def _source(table: dict[str, object], folder: Path) -> Source:
    known = [setting.name for setting in fields(Source)]
    settings: dict[str, Any] = {}
    for key, value in table.items():
        if key == "password":
            raise InputError("[[data]] takes no password. Set `password_file` or `password_env`.")
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, n=1)
            hint = f"Did you mean `{close[0]}`?" if close else f"It takes {', '.join(known)}."
            raise InputError(f"[[data]] has no setting {key!r}. {hint}")
        settings[key] = _checked(key, value)
    if "url" in settings:
        if "path" in settings:
            raise InputError("A [[data]] table has both a `path` and a `url`. Give each its own.")
        return Source(folder / "member.toml", **settings)
    if not settings.get("path"):
        raise InputError('A [[data]] table has no path. Add path = "FILE", or a database\'s url.')
    return Source(folder / Path(settings.pop("path")).expanduser(), **settings)


def _checked(key: str, value: object) -> object:
    """A TOML value as the type that Source holds."""
    if key in ("screening", "force_timezone"):
        if isinstance(value, bool):
            return value
        expected = "true or false"
    elif key == "interval_minutes":
        if type(value) in (int, float):
            return value
        expected = "a number"
    elif key == "where":
        if isinstance(value, dict):
            lists = {c: v if isinstance(v, list) else [v] for c, v in value.items()}
            if all(v and {*map(type, v)} <= {str, int} for v in lists.values()):
                return {c: tuple(map(str, v)) if v[1:] else str(v[0]) for c, v in lists.items()}
        expected = 'a table such as { site = "North", turbine = ["T1", "T2"] }'
    elif key == "missing":
        if isinstance(value, list) and all(type(mark) in (str, int, float) for mark in value):
            return tuple(map(str, value))
        expected = 'a list such as ["-999", "bad"]'
    elif key == "sum_over":
        names = value if isinstance(value, list) else [value]
        if all(type(name) in (str, int) for name in names):
            return tuple(map(str, names))
        expected = 'a column, a pattern such as "T*", or a list of columns'
    elif isinstance(value, str):
        return value
    elif key in DATABASE_SETTINGS:  # the value might hold a password
        raise InputError(f"In [[data]], `{key}` must be text in quotes.")
    elif (
        key in ("time", "issued", "actual", "forecast", "curtailed", "sheet") and type(value) is int
    ):
        return str(value)
    else:
        expected = "text in quotes"
    raise InputError(f"In [[data]], `{key}` must be {expected}, not {value!r}.")


def _matches(pattern: Path) -> list[Path]:
    # The folder above the pattern may have brackets in its name: only what is left is a pattern.
    root = next((parent for parent in pattern.parents if parent.is_dir()), None)
    if root is None or not glob.has_magic(str(pattern.relative_to(root))):
        return []
    try:
        return list(root.glob(str(pattern.relative_to(root))))
    except ValueError as error:
        raise ReadingsError("the pattern is not valid", file=pattern, found=str(error)) from None
