"""A sheet of an xlsx, xls or OpenDocument workbook as rows of text, read by calamine."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from xml.parsers import expat

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from windmesh.readings import limits
from windmesh.readings.errors import NoRowsError, ReadingsError, listed, setting
from windmesh.readings.formats.cells import Row, Rows, as_texts
from windmesh.readings.source import Source

# Up to column S, even a full sheet is within the limit.
_COLUMN = re.compile(rb' r="([A-Z]{2,}|[T-Z])')
_ROW = re.compile(rb'row r="(\d{1,12})')
_BLOCK = 256
# A cell that holds something, and a row whose cells don't give their own places.
_FILLED = re.compile(
    rb'[<:]c [^>]*?(?<= )r="([A-Z]+)(\d{1,12})"[^>]*(?<!/)>\s*<(?!/)'
    rb'|row r="(\d{1,12})"[^>]*>\s*<(?:\w+:)?c\b(?![^>]* r=")'
)
_DAYS_1900_TO_1904 = 1462
_WORKBOOK = "xl/workbook.xml"


def open_sheet(data: bytes, name: str, source: Source) -> tuple[str, Rows]:
    """The chosen sheet's name, and a function that yields its rows with their numbers."""
    with _damage_explained(name):
        if data.startswith(b"PK"):
            _check_unpacked_size(data, name)
        sheet = _choose(CalamineWorkbook.from_filelike(io.BytesIO(data)), name, source.sheet)
    decimal = source.decimal or "."

    def rows() -> Iterator[Row]:
        # calamine yields the empty rows above the cells, but not the empty columns beside them.
        margin = [""] * (sheet.start[1] if sheet.start else 0)
        with _damage_explained(name):
            values, line = iter(sheet.iter_rows()), 0
            while block := list(islice(values, _BLOCK)):
                columns = (as_texts(column, decimal) for column in zip(*block, strict=True))
                for cells in zip(*columns, strict=True):
                    line += 1
                    if "".join(cells).strip():
                        yield line, [*margin, *cells]

    return sheet.name, rows


def day_zero(data: bytes) -> int:
    """Workbooks that began on a Mac count their days from 1904."""
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if _WORKBOOK not in archive.namelist():
                return 0
            is_1904 = re.search(rb"date1904=.(1|true)", archive.read(_WORKBOOK))
        return _DAYS_1900_TO_1904 if is_1904 else 0
    # The DATEMODE record, which follows the start of the workbook's globals.
    record = rb"(?s)\x09\x08.\x00\x00[\x05\x06]\x05\x00.*?\x22\x00\x02\x00([\x00\x01])\x00"
    mode = re.search(record, data)
    return _DAYS_1900_TO_1904 if mode and mode[1] == b"\x01" else 0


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
        if _WORKBOOK not in archive.namelist():
            _OpenDocumentExtent(name).check(archive)
            return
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
                width, height = _filled_extent(archive, part)
            if width * height > limits.MAX_WORKBOOK_CELLS:
                raise limits.too_large(f"a sheet spans {height:,} rows by {width:,} columns", name)


class _OpenDocumentExtent:
    """Measures the sheets of such a file, in which a count can repeat a row, a cell or a space."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._row = self._column = self._width = self._height = self._earlier_cells = 0
        self._rows = self._copies = 1  # how often the current row and cell stand
        self._copied = 0  # the characters that only such counts make

    def check(self, archive: zipfile.ZipFile) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.CharacterDataHandler = self._open, self._copy
        with archive.open("content.xml") as stream:
            parser.ParseFile(stream)

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        def count(name: str) -> int:
            return max(int(attributes.get(name, 1)), 1)

        if tag == "table:table":
            self._earlier_cells += self._width * self._height
            self._row = self._width = self._height = 0
        elif tag == "table:table-row":
            self._rows, self._column = count("table:number-rows-repeated"), 0
            self._row += self._rows
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self._column += (columns := count("table:number-columns-repeated"))
            self._copies = self._rows * columns
            if any(key.startswith(("office:", "table:formula")) for key in attributes):
                self._width, self._height = max(self._width, self._column), self._row
                self._copy("".join(attributes.values()))
        elif tag == "text:s":
            self._copied += self._copies * count("text:c")
        cells = self._earlier_cells + self._width * self._height
        if max(cells, self._copied) > limits.MAX_WORKBOOK_CELLS or self._height > limits.MAX_ROWS:
            extent = f"{self._height:,} rows by {self._width:,} columns"
            raise limits.too_large(f"a sheet spans {extent}, or repeats too much", self._name)

    def _copy(self, text: str) -> None:
        self._copied += (self._copies - 1) * len(text.strip())
        self._open("", {})


def _filled_extent(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> tuple[int, int]:
    """Slower, and exact: cells that are only formatted take no room."""
    columns, height, tail = {b"A"}, 0, b""
    with archive.open(part) as stream:
        while block := stream.read(1 << 20):
            found = _FILLED.findall(tail + block)
            columns.update(letters for letters, _, _ in found)
            height = max([height, *(int(own or row) for _, own, row in found)])
            tail = block[-1024:]
    return max(map(_column_number, columns)), height


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[3::-1]))


def _choose(book: CalamineWorkbook, name: str, wanted: str | None) -> CalamineSheet:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    remedy = f"Set {setting('sheet')} to a sheet's name or number."
    load = partial(book.get_sheet_by_name, load_merged_cells=False)
    if wanted is not None:
        known = {str(number): title for number, title in enumerate(names, 1)}
        known |= {title.strip().casefold(): title for title in names}
        if (title := known.get(wanted.strip().casefold())) is None:
            cause = f"there is no sheet {wanted!r} among the sheets"
            raise ReadingsError(cause, remedy, file=name, found=listed(names))
        filled = [sheet for sheet in [load(title)] if sheet.height]
    else:
        shown = (s.name for s in sheets if s.visible == SheetVisibleEnum.Visible)
        filled = [sheet for sheet in map(load, shown) if sheet.height]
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
