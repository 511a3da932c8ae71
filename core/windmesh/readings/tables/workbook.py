"""A sheet of an xlsx or xls workbook as rows of text, read by calamine."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from windmesh.readings import limits
from windmesh.readings.errors import NoRowsError, ReadingsError, listed, setting
from windmesh.readings.source import Source

# Up to column S, even a full sheet is within the limit.
_COLUMN = re.compile(rb' r="([A-Z]{2,}|[T-Z])')
_ROW = re.compile(rb'row r="(\d{1,12})')
_BLOCK = 256
_EXCEL_DAY_ZERO = datetime(1899, 12, 31)


def open_sheet(
    data: bytes, name: str, source: Source
) -> tuple[str, Callable[[], Iterator[tuple[int, list[str]]]]]:
    """The chosen sheet's name, and a function that yields its rows with their numbers."""
    with _damage_explained(name):
        if data.startswith(b"PK"):
            _check_unpacked_size(data, name)
        sheet = _choose(CalamineWorkbook.from_filelike(io.BytesIO(data)), name, source.sheet)
    decimal = source.decimal or "."

    def rows() -> Iterator[tuple[int, list[str]]]:
        # calamine yields the empty rows above the cells, but not the empty columns beside them.
        margin = [""] * (sheet.start[1] if sheet.start else 0)
        with _damage_explained(name):
            values, line = iter(sheet.iter_rows()), 0
            while block := list(islice(values, _BLOCK)):
                columns = (_texts(column, decimal) for column in zip(*block, strict=True))
                for cells in zip(*columns, strict=True):
                    line += 1
                    if "".join(cells).strip():
                        yield line, [*margin, *cells]

    return sheet.name, rows


@contextmanager
def _damage_explained(name: str) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # A panic in calamine's Rust code is no Exception, and its class can't be imported.
        damaged = isinstance(error, Exception) or "Panic" in type(error).__name__
        if not damaged or isinstance(error, ReadingsError):
            raise
        raise ReadingsError(
            "the file is not a workbook, or is damaged, half written or protected by a password",
            "Save it again as xlsx or CSV.",
            file=name,
        ) from None


def _check_unpacked_size(data: bytes, name: str) -> None:
    """calamine allocates a sheet's whole rectangle, so one far-off cell can cost gigabytes."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > limits.MAX_BYTES:
            raise limits.too_large(f"the workbook unpacks to {limits.megabytes(size)}", name)
        archive.getinfo("xl/workbook.xml")
        for part in archive.infolist():
            columns, height, tail = {b"A"}, 0, b""
            # Reading each part also proves its declared size: zipfile stops there and checks a CRC.
            with archive.open(part) as stream:
                while block := stream.read(1 << 20):
                    if "worksheets/" in part.filename:
                        columns.update(_COLUMN.findall(tail + block))
                        height = max([height, *map(int, _ROW.findall(tail + block))])
                        tail = block[-32:]
            width = max(map(_column_number, columns))
            if width * height > limits.MAX_WORKBOOK_CELLS:
                raise limits.too_large(f"a sheet spans {height:,} rows by {width:,} columns", name)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[3::-1]))


def _choose(book: CalamineWorkbook, name: str, wanted: str | None) -> CalamineSheet:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    remedy = f"Set {setting('sheet')} to a sheet's name or number."
    if wanted is not None:
        known = {str(number): title for number, title in enumerate(names, 1)}
        known |= {title.strip().casefold(): title for title in names}
        if (title := known.get(wanted.strip().casefold())) is None:
            cause = f"there is no sheet {wanted!r} among the sheets"
            raise ReadingsError(cause, remedy, file=name, found=listed(names))
        filled = [sheet for sheet in [book.get_sheet_by_name(title)] if sheet.height]
    else:
        shown = (s.name for s in sheets if s.visible == SheetVisibleEnum.Visible)
        filled = [sheet for sheet in map(book.get_sheet_by_name, shown) if sheet.height]
        filled = [sheet for sheet in filled if _has_numbers(sheet)] or filled[:1]
    if not filled:
        raise NoRowsError("the sheet is empty", "Export the readings again.", file=name)
    if len(filled) > 1:
        found = listed(sheet.name for sheet in filled)
        raise ReadingsError("several sheets hold a table", remedy, file=name, found=found)
    return filled[0]


def _has_numbers(sheet: CalamineSheet) -> bool:
    """Whether a sheet could be a table and is not just a cover or notes."""
    rows = sheet.to_python(nrows=100)
    return any(sum(bool(re.match(r"-?\d", str(cell))) for cell in row) > 1 for row in rows)


def _texts(column: tuple[Any, ...], decimal: str) -> list[str]:
    """Cells in a form that the parsers can't misread. Those of one type are converted together."""
    types = set(map(type, column))
    if types == {float}:
        text = ("\n".join(map(repr, column)) + "\n").replace(".0\n", "\n")
        # With exactly three decimals the mark could be taken for a thousands mark.
        return re.sub(r"\n(?<=\.\d{3}\n)", "0\n", text).replace(".", decimal).split()
    if types <= {date, datetime} and all(value.year > 1900 for value in column):
        return [value.isoformat() for value in column]
    return [_text(value, decimal) for value in column]


def _text(value: object, decimal: str) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return _texts((value,), decimal)[0]
    if isinstance(value, time):
        value = datetime.combine(_EXCEL_DAY_ZERO, value) - _EXCEL_DAY_ZERO
    elif isinstance(value, date) and value.year <= 1900:  # 24:00 is stored as the first day
        value = datetime.fromisoformat(value.isoformat()) - _EXCEL_DAY_ZERO
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)
