"""A text file, a workbook, Parquet, JSON or XML as rows of text, each with its line number."""

import codecs
import csv
import functools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice
from pathlib import Path

from windmesh.readings import limits
from windmesh.readings.errors import ReadingsError, listed, quoted, setting
from windmesh.readings.formats.archive import Part, find_parts
from windmesh.readings.formats.cells import Row, Rows
from windmesh.readings.formats.market import MARKET_DOCUMENT, open_market_document
from windmesh.readings.formats.records import open_records
from windmesh.readings.numbers import is_number
from windmesh.readings.source import Source
from windmesh.readings.text import count_bytes, decode_lines, decode_text, detect_encoding
from windmesh.readings.times.stamps import stamp_kind

# The comma comes last: it is also a decimal mark, so it loses a tie.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_LONGEST_LINE = 1 << 20
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NOT_TABLES = {
    rb"\x1f\x8b|7z\xbc\xaf|\xfd7zXZ|Rar!|BZh\d1AY": "compressed",
    rb"%PDF": "a PDF document",
    rb"(?s).{257}ustar": "a tar archive",
}
_HTML = re.compile(r"(?i)<(!doctype html|html|table)\b")
_XML = re.compile(r"\s*+<(\?xml|!|[\w:.]+(\s+[\w:]+=|>\s*<))")
_COMMENT = re.compile(r"\A(//|```).*")
_SCRIPT = re.compile(r'\s*(/\*\*/\s*)?[\w.$]+\(\s*(\[\s*)*\{\s*"')
_JSON = re.compile(r'\s*+(\[\s*+)?\{\s*+"|\s*+\[\s*+(\]\s*+$|\[)')


@dataclass(frozen=True)
class TextTable:
    """A file's rows of text, and what is known of its form.

    rows: starts again at each call, and leaves out rows that have nothing in them.
    day_zero: days that a workbook's calendar starts after the usual one.
    has_header: the first row is known to name the columns, and the rest to be data.
    titles: what such a table says about itself.
    data: the bytes of a text file in which each line ends with the byte for a line feed.
    revision: a market document's identifier, and the number of this version of it.
    """

    name: str
    form: str
    rows: Rows
    separator: str = ""
    encoding: str = ""
    ends_mid_line: bool = False
    day_zero: int = 0
    has_header: bool = False
    titles: tuple[str, ...] = ()
    data: bytes = b""
    revision: tuple[str, int] | None = None


def open_table(path: Path, source: Source) -> TextTable:
    """The table in a file that holds just one."""
    first, *more = find_parts(path)
    if more:
        raise ReadingsError("the archive holds several tables", "Unpack it.", file=path.name)
    return open_part(first, source)


def open_part(part: Part, source: Source) -> TextTable:
    """The content decides how it is read: exports often carry the wrong extension."""
    table = _table(part.load(), part.name, source)
    return replace(table, form=f"{part.packing} of {table.form}") if part.packing else table


def _table(data: bytes, name: str, source: Source) -> TextTable:
    if data.startswith(_WORKBOOK_MARKS):
        from windmesh.readings.formats.workbook import day_zero, open_sheet

        sheet, rows = open_sheet(data, name, source)
        return TextTable(name, f"workbook, sheet {quoted(sheet)}", rows, day_zero=day_zero(data))
    if data.startswith(b"PAR1"):
        from windmesh.readings.formats.parquet import open_parquet

        rows = open_parquet(data, name, source)
        return TextTable(name, "Parquet", rows, has_header=True)
    for mark, kind in _NOT_TABLES.items():
        if re.match(mark, data[:300]):
            raise ReadingsError(f"the file is {kind}", "Save it as CSV or xlsx.", file=name)
    encoding = source.encoding or detect_encoding(data, name)
    opening = "".join(islice(decode_lines(data, encoding, file=name), 50))[:4000]
    if _SCRIPT.match(opening):
        cause = "the file is JSON inside a JavaScript call"
        remedy = "Fetch it with no callback, or take the call's name and brackets away."
        raise ReadingsError(cause, remedy, file=name)
    if _JSON.match(_COMMENT.sub("", opening)):  # which JSON forbids, and its parser will say so
        titles, rows = open_records(decode_text(data, encoding, file=name), name, source)
        return TextTable(name, "JSON", rows, has_header=True, titles=tuple(titles))
    if opening.lstrip().startswith("<") and _HTML.search(opening):
        raise ReadingsError("the file is HTML", "Save it as CSV or xlsx.", file=name)
    if _XML.match(opening):
        text = decode_text(data, encoding, file=name).lstrip()
        revision, rows = open_market_document(text, name, source)
        return TextTable(name, MARKET_DOCUMENT, rows, has_header=True, revision=revision)
    return _text_table(data, name, encoding)


def with_iso_times(table: TextTable, pattern: str) -> TextTable:
    """The table with its times, which are spelled as in a `strptime` pattern, in ISO 8601."""
    has_date, has_clock = re.search("%[djcx]", pattern), re.search("%[HIcX]", pattern)
    iso = " ".join(filter(None, [has_date and "%Y-%m-%d", has_clock and "%H:%M:%S%z"]))

    @functools.lru_cache(maxsize=1024)
    def respelled(cell: str) -> str:
        try:
            return datetime.strptime(cell.strip(), pattern).strftime(iso)
        except ValueError:
            return ""

    top = [cells for _, cells in islice(table.rows(), 150)]
    fits = Counter(i for cells in top for i, cell in enumerate(cells) if respelled(cell))
    columns = [i for i, count in fits.items() if count * 2 > max(fits.values())]
    if not columns and len(top) > 1:
        cause = "no cell of the first rows is spelled as `time_format` says"
        remedy = f"Correct {setting('time_format')}. It is for the cells of one column."
        raise ReadingsError(cause, remedy, file=table.name, found=listed(top[-1]))

    def rows() -> Iterator[Row]:
        for line, cells in table.rows():
            cells = [*cells]
            for i in (i for i in columns if i < len(cells)):
                cells[i] = respelled(cells[i]) or cells[i]
            yield line, cells

    return replace(table, rows=rows)


def rows_from(table: TextTable, offset: int, line: int) -> Iterator[Row]:
    """The rows of a text file from the line that begins at a byte."""
    lines = decode_lines(table.data[offset:], table.encoding, file=table.name)
    return _split(lines, table.separator, table.name, line)


def cut_short(name: str, line: int) -> ReadingsError:
    return ReadingsError(
        "the last line is cut short, as in a file that is still being written",
        "Wait for the export to finish. If the line is complete, end it with a line break.",
        file=name,
        line=line,
    )


def _text_table(data: bytes, name: str, encoding: str) -> TextTable:
    if (lines := max(count_bytes(data, b"\n"), count_bytes(data, b"\r"))) > limits.MAX_ROWS:
        raise limits.too_large(f"the file has {lines:,} lines", name)
    for end in range(_LONGEST_LINE, len(data), _LONGEST_LINE):
        if all(data.find(mark, end - _LONGEST_LINE, end) < 0 for mark in (b"\n", b"\r")):
            raise ReadingsError("a line is over a megabyte long", "Save it as CSV.", file=name)
    if re.search(rb'[,;\t|]"-?[\d.,]*\d[.,]?\Z', data[-100:]):  # a quoted number left open
        raise cut_short(name, lines + 1)
    head = list(islice(decode_lines(data, encoding, file=name), 200))
    if len(re.findall("[\x01-\x08\x0e-\x1a]", "".join(head)[:2000])) > 10:
        raise ReadingsError("the file is not text", "Save it as CSV or xlsx.", file=name)
    separator = _separator(head)
    return TextTable(
        name,
        f"{encoding} text, separated by {_SEPARATORS.get(separator, 'spaces')}",
        lambda: _split(decode_lines(data, encoding, file=name), separator, name),
        separator,
        encoding,
        ends_mid_line=not data[-8:].rstrip(b"\0\x1a").endswith((b"\n", b"\r")),
        data=data if "\n".encode(encoding).removeprefix(codecs.BOM_UTF8) == b"\n" else b"",
    )


def _separator(head: list[str]) -> str:
    """The separator that yields the most cells which are numbers or times."""
    if head and (declared := re.match(r'"?sep=([\t;|,])', head[0], re.IGNORECASE)):
        return declared[1]
    sample = [line[:2000] for line in head if re.search(r"\w", line)][-20:]

    def score(separator: str) -> tuple[int, int]:
        rows = [_cells(line, separator) for line in sample]
        cells = [cell for row in rows if len(row) > 1 for cell in row]
        return sum(is_number(cell) or bool(stamp_kind(cell)) for cell in cells), bool(cells)

    best = max(_SEPARATORS, key=score)
    return " " if not score(best)[0] and score(" ")[0] > len(sample) else best


def _cells(line: str, separator: str) -> list[str]:
    """One line on its own. A spreadsheet that missed the separator quotes the line as a whole."""
    cells = [line]
    for _ in range(2):
        if len(cells) == 1 and separator in cells[0]:
            whole = cells[0].replace("\n", " ").strip(" ")
            cells = next(csv.reader([whole], delimiter=separator, skipinitialspace=True), [])
    return cells


def _split(lines: Iterable[str], separator: str, name: str, first: int = 1) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    swallowed_row = re.compile(rf"\n[^\n]{{0,200}}\d\w?{re.escape(separator)} ?-?\d")
    line = first
    try:
        for cells in reader:
            last_line = reader.line_num + first - 1
            if last_line > line and any(map(swallowed_row.search, cells)):
                raise csv.Error
            if len(cells) == 1:
                cells = _cells(cells[0], separator)
            if (cells and cells[0].strip()) or "".join(cells).strip():
                yield line, cells
            line = last_line + 1
    except csv.Error:
        raise ReadingsError(
            "a quotation mark is never closed, or a cell is too long",
            "Mend the line or export the file again.",
            file=name,
            line=line,
        ) from None
