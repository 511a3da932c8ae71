"""A Parquet file as rows of text, read by pyarrow if it is installed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from windmesh.readings import limits
from windmesh.readings.errors import ReadingsError
from windmesh.readings.tables.cells import number_texts

_BLOCK = 4096


def open_parquet(
    data: bytes, name: str, decimal: str
) -> Callable[[], Iterator[tuple[int, list[str]]]]:
    """A function that yields the columns' names as row 0, and then the rows."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        remedy = "Run `pip install 'windmesh[parquet]'`, or save it as CSV."
        raise ReadingsError("the file is Parquet, which needs pyarrow", remedy, file=name) from None
    with _damage_explained(name):
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        facts = file.metadata
        size = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
    if facts.num_rows > limits.MAX_ROWS:
        raise limits.too_large(f"the file has {facts.num_rows:,} rows", name)
    # Repeated values take next to no room in the file, and as text at least two bytes each.
    _check_size(max(size, 2 * facts.num_rows * facts.num_columns), name)

    def rows() -> Iterator[tuple[int, list[str]]]:
        yield 0, list(file.schema_arrow.names)
        line, size = 1, 0
        with _damage_explained(name):
            for batch in file.iter_batches(_BLOCK, use_threads=False):
                _check_size(size := size + batch.nbytes, name)
                columns = [_texts(column, decimal) for column in batch.columns]
                yield from enumerate(map(list, zip(*columns, strict=True)), line)
                line += batch.num_rows

    return rows


def _check_size(size: int, name: str) -> None:
    if size > limits.MAX_BYTES:
        raise limits.too_large(f"the file unpacks to {limits.megabytes(size)} or more", name)


def _texts(column: Any, decimal: str) -> list[str]:
    import pyarrow

    kind, suffix = column.type, ""
    if pyarrow.types.is_timestamp(kind):
        # A time with a zone is stored in UTC, so no rules are needed to read it.
        column, suffix = column.cast(pyarrow.timestamp(kind.unit)), "Z" * bool(kind.tz)
    try:
        cells = column.cast(pyarrow.string()).to_pylist()
    except (pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid):  # lists, blobs and the like
        return [""] * len(column)
    cells = [cell + suffix if cell else "" for cell in cells]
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
