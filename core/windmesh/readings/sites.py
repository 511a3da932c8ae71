"""sites.csv: the names, capacities and positions of a set's farms."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from windmesh.base.csv_text import as_text, as_written
from windmesh.data.site import Site
from windmesh.readings.column import Column
from windmesh.readings.errors import ReadingsError, listed, quoted
from windmesh.readings.formats.cells import Row
from windmesh.readings.formats.table import TextTable, open_table
from windmesh.readings.numbers import decimal_marks, is_number, parse_numbers
from windmesh.readings.source import Source, files_named
from windmesh.readings.text import CODE_PAGE
from windmesh.readings.vocabulary import PER_MW, is_unit, unit_in, words

# For each column, the words that name it, the likeliest first.
_NAMES = {
    "capacity_mw": ("capacity", "rated", "nameplate", "installed", "mw", "kw"),
    "lat": ("lat", "latitude"),
    "lon": ("lon", "long", "lng", "longitude"),
    "farm": ("farm", "windfarm", "name", "site", "plant"),
}
_FORM = "The first row should be farm,capacity_mw,lat,lon; the last two may be left empty."


def read_sites(path: Path) -> tuple[Site, ...]:
    table = open_table(path, Source(path))
    columns, unit, rows = _find_columns(table)
    cells = {
        role: Column(
            table.name,
            "\n".join(row[i].replace("\n", " ") for _, row in rows),
            np.array([line for line, _ in rows]),
        )
        for role, i in columns.items()
    }
    names = cells.pop("farm")
    decimal = _decimal(cells, table)
    numbers = {
        role: parse_numbers(column, decimal, unit=unit if role == "capacity_mw" else "°")
        for role, column in cells.items()
    }
    capacities = numbers.pop("capacity_mw") / PER_MW[unit]
    sites: dict[str, Site] = {}
    for row, (_, whole_row) in enumerate(rows):
        name, capacity = _name(whole_row[columns["farm"]]), float(capacities[row])
        if row and row == len(rows) - 1 and _is_total(name, capacity, capacities[:row].sum()):
            break
        if fault := _name_fault(name, sites, table, path.parent):
            raise ReadingsError(*fault, **names.place(row))
        if not 0 < capacity < math.inf:
            place = cells["capacity_mw"].place(row)
            raise ReadingsError("the capacity is not a positive number", "Give it in MW.", **place)
        position = {role: float(values[row]) for role, values in numbers.items()}
        if all(map(math.isnan, position.values())):
            position = {}
        for role, degrees in position.items():
            if not abs(degrees) <= (limit := 90 if role == "lat" else 180):
                cause = f"`{role}` is not a number from -{limit} to {limit}"
                remedy = "Give both `lat` and `lon` in decimal degrees, or neither."
                raise ReadingsError(cause, remedy, **cells[role].place(row))
        sites[name.casefold()] = Site(name, capacity, position.get("lat"), position.get("lon"))
    return tuple(sites.values())


def write_sites(sites: Iterable[Site], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["farm", "capacity_mw", "lat", "lon"])
        for site in sites:
            writer.writerow([as_text(site.name), site.capacity_mw, site.lat, site.lon])


def _find_columns(table: TextTable) -> tuple[dict[str, int], str, list[Row]]:
    """The columns by role, the unit of capacity, and the rows of farms."""
    rows = list(table.rows())
    headers = [
        (i, columns)
        for i, (_, cells) in enumerate(rows[:50])
        if {"farm", "capacity_mw"} <= (columns := _roles(cells)).keys()
        and not any(map(is_number, cells))
    ]
    if not headers:
        cause = (
            "there are no columns for the farm and its capacity" if rows else "the file is empty"
        )
        raise ReadingsError(cause, _FORM, file=table.name, found=listed(rows[0][1] if rows else []))
    start, columns = max(headers, key=lambda header: len(header[1]))
    header = rows[start][1]
    if ("lat" in columns) != ("lon" in columns):
        raise ReadingsError("only one of `lat` and `lon` is there", _FORM, file=table.name)
    for role, i in columns.items():
        if [words(name) for name in header].count(words(header[i])) > 1:
            raise ReadingsError(f"two columns could be `{role}`", "Remove one.", file=table.name)
    unit = unit_in(header[columns["capacity_mw"]])
    farms: list[Row] = []
    for line, cells in rows[start + 1 :]:
        if any(map(is_number, cells[len(header) :])):
            remedy = "Put quotes around cells that contain the separator."
            found = quoted(table.separator.join(cells))
            cause = "the row has more cells than the header"
            raise ReadingsError(cause, remedy, file=table.name, line=line, found=found)
        if cells[0].startswith(("#", "```")) and not any(map(is_number, cells)):
            continue
        cells = cells + [""] * (len(header) - len(cells))
        name, capacity = cells[columns["farm"]], cells[columns["capacity_mw"]]
        if not farms and (is_unit(capacity) or not words(name + capacity)):
            unit = unit or unit_in(capacity)
        else:
            farms.append((line, cells))
    if not farms:
        raise ReadingsError("no farm is listed", "Add a row for each farm.", file=table.name)
    return columns, unit if unit in PER_MW else "MW", farms


def _roles(cells: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for role, known in _NAMES.items():
        ranked = [
            (known.index(word), len(name), i)
            for i, name in enumerate(map(words, cells))
            for word in name
            if word in known and i not in columns.values()
        ]
        if ranked:
            columns[role] = min(ranked)[2]
    return columns


def _decimal(cells: dict[str, Column], table: TextTable) -> str:
    # Degrees never reach a thousand, so a mark in them is the decimal one.
    degrees = "".join(column.text for role, column in cells.items() if role != "capacity_mw")
    if len(marks := [mark for mark in ".," if mark in degrees]) == 1:
        other = "," if marks == ["."] else "."
        if not re.search(rf"(?m)[{other}](\d\d?|\d{{4,}})\s*$", cells["capacity_mw"].text):
            return marks[0]
    possible, in_doubt = decimal_marks(list(cells.values()), table.separator)
    if not in_doubt:
        return possible[0]
    raise ReadingsError(
        "the mark in the capacities could be a decimal or a thousands mark",
        "Write them without a thousands mark and with one or two decimals.",
        file=table.name,
    )


def _name(cell: str) -> str:
    return as_written(unicodedata.normalize("NFC", cell.strip()))


def _is_total(name: str, capacity: float, others: float) -> bool:
    labelled = set(words(name)) <= {"total", "totals", "grand", "sum", "summe", "gesamt"}
    return labelled and math.isclose(capacity, others, rel_tol=0.01)


def _name_fault(
    name: str, earlier: dict[str, Site], table: TextTable, folder: Path
) -> tuple[str, str] | None:
    if not name:
        return "the farm has no name", "Name it as its file is named."
    if any(unicodedata.category(letter) == "Cc" for letter in name):
        return "the name has a line break or another control character", "Remove it."
    if name.casefold() in earlier:
        return "the farm is listed twice", "Give each farm a name of its own."
    # The code page is a guess, which a farm's file of that very name confirms.
    if table.encoding == CODE_PAGE and not name.isascii() and not files_named(folder, name):
        return "the file is not UTF-8, so the name's letters are in doubt", "Save it as UTF-8."
    return None
