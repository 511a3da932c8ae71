"""How much one farm may ask the reader to take in. Ten years of 5-minute rows are 1.05 million."""

import math
from collections.abc import Iterable
from pathlib import Path

from windmesh.readings.errors import ReadingsError

MAX_BYTES = 500_000_000
MAX_ROWS = 5_000_000
MAX_WORKBOOK_CELLS = 20_000_000
# No time, number or name is longer. A format that can repeat a value cheaply has it cut to this.
LONGEST_CELL = 200


def megabytes(size: int) -> str:
    return f"{math.ceil(size / 1e6):,} MB"


def too_large(what: str, file: str = "") -> ReadingsError:
    return ReadingsError(
        f"{what}, and the limit is {megabytes(MAX_BYTES)}, {MAX_ROWS:,} rows "
        f"or {MAX_WORKBOOK_CELLS:,} cells in a sheet",
        "Export a shorter period, a longer interval or fewer columns.",
        file=file,
    )


def check_unpacked(size: int, file: str) -> None:
    if size > MAX_BYTES:
        raise too_large(f"the file unpacks to {megabytes(size)} or more", file)


def check_size(paths: Iterable[Path]) -> None:
    """Refuse, before any is opened, files that are too large together."""
    sizes = {path: path.stat().st_size for path in paths}
    if (total := sum(sizes.values())) > MAX_BYTES:
        if len(sizes) == 1:
            raise too_large(f"the file has {megabytes(total)}", next(iter(sizes)).name)
        raise too_large(f"the {len(sizes)} files have {megabytes(total)} together")
