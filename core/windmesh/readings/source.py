"""A source: where a farm's readings are kept, and what their owner declares about them.

This is the one declaration of a [[data]] table. `windmesh.settings.source` reads and writes the
table from it, and the options of `windmesh check` follow from it too.
"""

import glob
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from windmesh.base.durations import parse_duration
from windmesh.base.errors import InputError
from windmesh.base.setting import Form, Setting
from windmesh.readings.errors import ReadingsError, unreadable_explained

ROLES = ("actual", "forecast")
EXTENSIONS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
FOLDER_EXTENSIONS = (*EXTENSIONS, ".zip", ".gz", ".parquet", ".json", ".jsonl", ".ndjson", ".xml")
SUBFOLDERS = 'To read them, end the path with a pattern such as "/**/*.csv".'
DATABASE_SETTINGS = ("url", "query", "password_file", "password_env", "timeout", "lookback")
# These may be written in any letter case.
CHOICES = {
    "unit": ("W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh"),
    "date_order": ("dmy", "mdy", "ymd"),
    "stamp": ("start", "end"),
    "decimal": (".", ","),
    "duplicates": ("first", "last", "drop"),
    "recorded": ("interval", "counter", "change"),
}
# What a positive value means. Markets differ, and the wrong one would swap the two reserves.
Positive = Literal["surplus", "deficit"]


def _texts(value: Any) -> tuple[str, ...]:
    return tuple(map(str, value if isinstance(value, list) else [value]))


def _filters(table: dict[str, Any]) -> dict[str, str | tuple[str, ...]]:
    if [] in table.values():
        raise InputError("A list of values can't be empty.")
    texts = {column: _texts(values) for column, values in table.items()}
    return {column: own if len(own) > 1 else own[0] for column, own in texts.items()}


_PATH = Form(str, lambda text: Path(text).expanduser(), str)
_NAME_OR_NUMBER = Form(str | int, str)
_NAMES = Form(str | int | list[str | int], _texts)
_MARKS = Form(list[str | int | float], _texts)
_FILTERS = Form(dict[str, str | int | list[str | int]], _filters)
_Text = str | None


def _column(meaning: str) -> Setting:
    return Setting(meaning, form=_NAME_OR_NUMBER, expected="a name in double quotes, or a number")


@dataclass(frozen=True)
class Source:
    """A file, a folder, a glob pattern or a database, with settings for what it doesn't state.

    A column is named by its header or by its number, counted from 1. With a `url`, the path is
    that of the settings file, and other paths start beside it.
    """

    path: Annotated[Path, Setting("A file, a folder or a pattern.", form=_PATH)]
    timezone: Annotated[_Text, Setting("Zone of times with no offset: Europe/Berlin, +01:00.")] = (
        None
    )
    stamp: Annotated[_Text, Setting("Which end of its interval a time marks.")] = None
    time: Annotated[_Text, _column("Time column, by name or number. Join several with +.")] = None
    time_format: Annotated[_Text, Setting("A strptime pattern, for unusual times.")] = None
    actual: Annotated[_Text, _column("Column of measured or available power.")] = None
    forecast: Annotated[_Text, _column("Column of forecast power.")] = None
    unit: Annotated[
        _Text, Setting("W to GW, Wh to GWh per interval, '10 MW', or % or pu of capacity.")
    ] = None
    recorded: Annotated[
        _Text, Setting("A row is one interval's value, a counter's, or holds until the next.")
    ] = None
    date_order: Annotated[_Text, Setting("Order of day, month and year.")] = None
    interval_minutes: Annotated[float | None, Setting("Time that one row covers.")] = None
    decimal: Annotated[_Text, Setting("The decimal mark.")] = None
    encoding: Annotated[_Text, Setting("Code page of a text file, such as cp1250.")] = None
    sheet: Annotated[_Text, _column("Sheet of a workbook, by name or number.")] = None
    where: Annotated[
        Mapping[str, str | tuple[str, ...]],
        Setting(
            "Keep only the rows with this value.",
            form=_FILTERS,
            expected='a table such as { site = "North", turbine = ["T1", "T2"] }',
        ),
    ] = field(default_factory=dict, hash=False)
    curtailed: Annotated[_Text, _column("Column that flags curtailment, or has limits.")] = None
    missing: Annotated[
        tuple[str, ...],
        Setting("Mark for no reading.", form=_MARKS, expected='a list such as ["-999", "bad"]'),
    ] = ()
    duplicates: Annotated[_Text, Setting("Which of two rows for one time to keep.")] = None
    issued: Annotated[_Text, _column("Column of the issue time, or 'file' for its name.")] = None
    lead: Annotated[_Text, Setting("Use the last forecast run issued this long before: 24h.")] = (
        None
    )
    sum_over: Annotated[
        tuple[str, ...],
        Setting(
            "Add up turbines: the column that names them, their columns ('T*'), or 'file'.",
            form=_NAMES,
            expected='a column, a pattern such as "T*", or a list of columns',
        ),
    ] = ()
    force_timezone: Annotated[bool, Setting("Use `timezone` whatever the headers state.")] = False
    screening: Annotated[bool, Setting("Leave out stuck and implausible values.")] = True
    # A database's settings might hold a password by mistake, so no message repeats them.
    url: Annotated[_Text, Setting("A SQLAlchemy URL with no password.", secret=True)] = None
    query: Annotated[_Text, Setting("One SELECT statement.", secret=True)] = None
    password_file: Annotated[_Text, Setting("The file with the password.", secret=True)] = None
    password_env: Annotated[_Text, Setting("The variable with the password.", secret=True)] = None
    timeout: Annotated[_Text, Setting("How long a query may take.", secret=True)] = None
    lookback: Annotated[_Text, Setting("How far back rows may change.", secret=True)] = None

    def __post_init__(self) -> None:
        if isinstance(self.sum_over, str):
            object.__setattr__(self, "sum_over", (self.sum_over,))
        for name in ("lead", "timeout", "lookback"):
            self.seconds(name)
        if self.force_timezone and not self.timezone:
            raise InputError("`force_timezone` needs a `timezone`.")
        if self.time_format is not None:
            _check_time_format(self.time_format)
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
    def needs_issue(self) -> bool:
        """Whether a setting asks for the time when each forecast was issued."""
        return self.lead is not None or not is_none(self.issued or "")

    @property
    def has_no_actual(self) -> bool:
        return self.actual is not None and is_none(self.actual)

    @property
    def sums_files(self) -> bool:
        return [name.lower() for name in self.sum_over] == ["file"]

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


def _check_time_format(pattern: str) -> None:
    example = datetime(2024, 3, 25, 14, tzinfo=UTC)
    try:
        datetime.strptime(example.strftime(pattern), pattern)
        has_a_part = re.search("%[djcxHIX]", pattern) is not None
    except (ValueError, re.error):
        has_a_part = False
    has_half_a_date = re.search("%[dj]", pattern) and not re.search("%[Yy]", pattern)
    if not has_a_part or has_half_a_date:
        raise InputError(
            "`time_format` must be a strptime pattern for a whole date, a time or both, such as "
            '"%d/%m/%Y %Hh%M".'
        )


def _matches(pattern: Path) -> list[Path]:
    # The folder above the pattern may have brackets in its name: only what is left is a pattern.
    root = next((parent for parent in pattern.parents if parent.is_dir()), None)
    if root is None or not glob.has_magic(str(pattern.relative_to(root))):
        return []
    try:
        return list(root.glob(str(pattern.relative_to(root))))
    except ValueError as error:
        raise ReadingsError("the pattern is not valid", file=pattern, found=str(error)) from None
