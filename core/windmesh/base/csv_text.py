"""Every CSV that windmesh writes, so that figures look alike and names stay text."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

# A spreadsheet would run these. Quotes before them count too, so that `as_written` can undo ours.
_FORMULA = re.compile(r"'*\s*[-=+@]")


def write_csv(file: TextIO, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """A column whose name ends in `_mw` is given to the watt. A key that a row lacks is empty."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(as_text, columns))
    writer.writerows([_cell(name, row.get(name)) for name in columns] for row in rows)


def csv_text(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    write_csv(text, columns, rows)
    return text.getvalue()


def as_text(words: str) -> str:
    """With a quote in front, if a spreadsheet would otherwise take it for a formula."""
    return f"'{words}" if _FORMULA.match(words) else words


def as_written(cell: str) -> str:
    """The reverse of `as_text`."""
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell


def _cell(name: str, value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:z.6f}" if name.endswith("_mw") else f"{value:.12g}"
    text = value if isinstance(value, str) else " ".join(value)
    # In much of Europe, a spreadsheet starts a new cell at each semicolon.
    return ";".join(map(as_text, text.split(";")))
