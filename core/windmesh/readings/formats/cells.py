"""Rows of text, and typed values of a workbook or a database as text that can't be misread."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from operator import attrgetter, methodcaller
from typing import Any

# A line's number and its cells, and a function that gives all a table's rows anew at each call.
Row = tuple[int, list[str]]
Rows = Callable[[], Iterator[Row]]

# A spreadsheet stores 24:00 as the first day of its calendar, which may start in either year.
_DAY_ZERO = {1899: datetime(1899, 12, 31), 1900: datetime(1899, 12, 31), 1904: datetime(1904, 1, 1)}


def as_texts(column: Sequence[Any], decimal: str) -> list[str]:
    """Cells of one type are converted together, which is several times faster."""
    types = set(map(type, column))
    if types == {float}:
        return number_texts("\n".join(map(repr, column)), decimal)
    if types <= {date, datetime} and min(map(attrgetter("year"), column)) > 1904:
        return [*map(methodcaller("isoformat"), column)]
    return [_text(value, decimal) for value in column]


def number_texts(lines: str, decimal: str) -> list[str]:
    """With exactly three decimals the mark could be taken for a thousands mark."""
    text = re.sub(r"\n(?<=\.\d{3}\n)", "0\n", f"{lines}\n".replace(".0\n", "\n"))
    return text.replace(".", decimal).split("\n")[:-1]


def _text(value: object, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return value
    if isinstance(value, float | Decimal):
        return number_texts(repr(float(value)), decimal)[0]
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    elif isinstance(value, date) and value.year in _DAY_ZERO:
        value = datetime.fromisoformat(value.isoformat()[:26]) - _DAY_ZERO[value.year]
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return value.isoformat() if isinstance(value, date) else str(value)
