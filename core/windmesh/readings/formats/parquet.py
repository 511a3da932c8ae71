"""A Parquet file as rows of text, read by pyarrow if it is installed."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from windmesh.readings import limits
from windmesh.readings.errors import ReadingsError
from windmesh.readings.formats.cells import Row, Rows, number_texts
from windmesh.readings.source import Source

_BLOCK, _BLOCK_BYTES = 4096, 100_000_000


def open_parquet(data: bytes, name: str, source: Source) -> Rows:
    """A function that yields the columns' names as row 0, and then the rows."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        remedy = "Run `pip install 'windmesh[parquet]'`, or save it as CSV."
        raise ReadingsError("the file is Parquet, which needs pyarrow", remedy, file=name) from None
    with _damage_explained(name):
        facts = pyarrow.parquet.read_metadata(pyarrow.BufferReader(data))
        groups = [facts.row_group(i) for i in range(facts.num_row_groups)]
        names = list(facts.schema.to_arrow_schema().names)
        # Lists and the like hold no reading, and can unpack to any size, so they are not read.
        plain = {
            column.path: (column, [group.column(i) for group in groups])
            for i, column in enumerate(map(facts.schema.column, range(facts.num_columns)))
            if column.path in names
            and not column.max_repetition_level
            and (column.length or 0) <= limits.LONGEST_CELL
        }
        shared, block = _sparing(plain)
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data), read_dictionary=shared)
    if facts.num_rows > limits.MAX_ROWS:
        raise limits.too_large(f"the file has {facts.num_rows:,} rows", name)
    # Repeated values take next to no room in the file, and as text at least two bytes each.
    size = sum(group.total_byte_size for group in groups)
    limits.check_unpacked(max(size, 2 * facts.num_rows * facts.num_columns), name)

    def rows() -> Iterator[Row]:
        yield 0, names
        line, size = 1, 0
        with _damage_explained(name):
            for batch in file.iter_batches(block, columns=[*plain], use_threads=False):
                found = {
                    key: _texts(column, source.decimal or ".")
                    for key, column in zip(batch.schema.names, batch.columns, strict=True)
                }
                size += sum(sum(map(len, cells)) for cells in found.values())
                limits.check_unpacked(size, name)
                columns = [found.get(key) or [""] * batch.num_rows for key in names]
                yield from enumerate(map(list, zip(*columns, strict=True)), line)
                line += batch.num_rows

    return rows


def _sparing(columns: dict[str, tuple[Any, list[Any]]]) -> tuple[list[str], int]:
    """The columns of text to read as dictionaries, and the number of rows to unpack at a time.

    A long text may be stored once for all the rows, and must not be copied for each of them.
    """
    shared, longest = [], 0
    for key, (column, chunks) in columns.items():
        if column.physical_type != "BYTE_ARRAY":
            continue
        if any("DELTA" in encoding for chunk in chunks for encoding in chunk.encodings):
            longest += max(chunk.total_uncompressed_size for chunk in chunks)
        elif any("DICT" in encoding for chunk in chunks for encoding in chunk.encodings):
            shared.append(key)
    return shared, max(1, min(_BLOCK, _BLOCK_BYTES // (longest + 1)))


def _texts(column: Any, decimal: str) -> list[str]:
    import pyarrow

    kind, suffix = column.type, ""
    if pyarrow.types.is_dictionary(kind):
        used = column.indices.unique()
        texts = _texts(column.dictionary.take(used), decimal)
        by_index = dict(zip(used.to_pylist(), texts, strict=True))
        return [by_index[index] for index in column.indices.to_pylist()]
    if pyarrow.types.is_timestamp(kind):
        # A time with a zone is stored in UTC, so no rules are needed to read it.
        column, suffix = column.cast(pyarrow.timestamp(kind.unit)), "Z" if kind.tz else ""
    try:
        cells = column.cast(pyarrow.string()).to_pylist()
    except (pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid):  # blobs and the like
        return [""] * len(column)
    cells = [cell[: limits.LONGEST_CELL] + suffix if cell else "" for cell in cells]
    if pyarrow.types.is_floating(kind) or pyarrow.types.is_decimal(kind):
        return number_texts("\n".join(cells), decimal)
    return list(cells)


@contextmanager
def _damage_explained(name: str) -> Iterator[None]:
    import pyarrow

    try:
        yield
    except (pyarrow.ArrowException, OSError, UnicodeError):
        cause = "the Parquet file is damaged or half written"
        raise ReadingsError(cause, "Export it again.", file=name) from None
