"""JSON as a table: a list of records wherever it is nested, lists side by side, or JSON Lines."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import islice, repeat
from typing import Any

from windmesh.readings import limits, vocabulary
from windmesh.readings.errors import OtherTableError, ReadingsError, listed, setting
from windmesh.readings.formats.cells import Row, Rows, as_texts
from windmesh.readings.source import Source
from windmesh.readings.times.stamps import stamp_kind
from windmesh.readings.times.statements import time_words

Record = dict[str, Any]
# The keys that lead to a list of records, through any lists on the way.
Route = tuple[str, ...]

_BLOCK, _SAMPLE, _DEEPEST = 512, 200, 12
_SPACE = re.compile(r"\s*")


def open_records(text: str, name: str, source: Source) -> tuple[list[str], Rows]:
    """What the document says of all its records, and their names and rows, numbered from 0."""
    if text.count("{") + text.count("[") > limits.MAX_ROWS:
        raise limits.too_large(f"the file has over {limits.MAX_ROWS:,} records", name)
    if text.count(",") > limits.MAX_WORKBOOK_CELLS:
        raise limits.too_large(f"the file has over {limits.MAX_WORKBOOK_CELLS:,} values", name)
    document = _unkeyed(_parsed(text, name))
    route = _chosen(sorted(set(_routes(document, (), False, 0))), source, name)
    names: dict[str, None] = {}
    count = 0
    for count, record in enumerate(_records(document, route, {}), 1):
        names.update(dict.fromkeys(record))
        if count > limits.MAX_ROWS or count * len(names) > limits.MAX_WORKBOOK_CELLS:
            raise limits.too_large(f"the file has {count:,} records of {len(names):,} values", name)

    def rows() -> Iterator[Row]:
        yield 0, list(names)
        records, line, size = _records(document, route, {}), 1, 0
        while block := list(islice(records, _BLOCK)):
            columns = [
                as_texts([_short(record.get(key)) for record in block], source.decimal or ".")
                for key in names
            ]
            limits.check_unpacked(size := size + sum(len("".join(c)) for c in columns), name)
            yield from enumerate(map(list, zip(*columns, strict=True)), line)
            line += len(block)

    about = _values(document) if isinstance(document, dict) else {}
    return [f"{key}: {_short(value)}" for key, value in islice(about.items(), _SAMPLE)], rows


def _parsed(text: str, name: str) -> Any:
    decoder, found, end = json.JSONDecoder(), [], 0
    try:
        while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
            value, end = decoder.raw_decode(text, start)
            found.append(value)
    except (ValueError, RecursionError) as error:
        line = getattr(error, "lineno", 0)
        cause = "the JSON is damaged or half written"
        raise ReadingsError(cause, "Fetch it again.", file=name, line=line) from None
    is_one_record = isinstance(found[0], dict) and not any(
        isinstance(value, list | dict) for value in found[0].values()
    )
    return found if len(found) > 1 or is_one_record else found[0]


def _unkeyed(document: Any) -> Any:
    """The records of a table that is keyed by its columns and its index, as pandas writes it."""
    inner = list(document.values()) if isinstance(document, dict) else []
    if not inner or not all(isinstance(values, dict) and values for values in inner):
        return document
    if all(map(_is_time_key, islice(document, _SAMPLE))):
        return [{"time": time, **record} for time, record in document.items()]
    index = inner[0].keys()
    is_timed = all(map(_is_time_key, islice(index, _SAMPLE)))
    if any(v.keys() != index for v in inner) or not (is_timed or all(map(str.isdigit, index))):
        return document
    if is_timed:
        document = {"time": dict(zip(index, index, strict=True))} | document
    return [{name: values[key] for name, values in document.items()} for key in index]


def _is_time_key(key: str) -> bool:
    return bool(stamp_kind(_short(key)) or re.fullmatch(r"\d{10,19}", key))


def _short(value: Any) -> Any:
    return value[: limits.LONGEST_CELL] if isinstance(value, str) else value


def _values(record: Record, prefix: str = "", depth: int = 0) -> Record:
    """A record without its lists. What is nested gets a name such as "power.mean"."""
    found = {}
    for key, value in record.items():
        if isinstance(value, dict):
            if depth < _DEEPEST:
                found.update(_values(value, f"{prefix}{_short(key)}.", depth + 1))
        elif not isinstance(value, list):
            found[prefix + _short(key)] = value
    return found


def _side_by_side(holder: Record) -> Iterator[Record] | None:
    """The records of an object with columns' names and rows, or with a list for each column."""
    lists = {key: value for key, value in holder.items() if isinstance(value, list) and value}
    rows = lists.get("data", lists.get("values"))
    if "columns" in lists and rows and isinstance(rows[0], list):
        return _named_rows([*map(str, lists["columns"])], rows, lists.get("index", []))
    lists = {key: value for key, value in lists.items() if not isinstance(value[0], dict | list)}
    longest = max(map(len, lists.values()), default=0)
    lists = {key: value for key, value in lists.items() if len(value) == longest}
    if len(lists) < 2 or not _has_time({key: value[0] for key, value in lists.items()}):
        return None
    return _named_rows([*lists], map(list, zip(*lists.values(), strict=True)), [])


def _named_rows(names: list[str], rows: Iterable[Any], index: list[Any]) -> Iterator[Record]:
    is_timed = bool(index) and _has_time({"": index[0]})
    for row, time in zip(rows, index if is_timed else repeat(None), strict=False):
        if isinstance(row, list):
            yield _values(
                ({"time": time} if is_timed else {}) | dict(zip(names, row, strict=False))
            )


def _has_time(record: Record) -> bool:
    return any(
        (isinstance(value, str) and stamp_kind(_short(value)))
        or (type(value) in (int, float) and value > 1e9)
        or vocabulary.TIME.intersection(time_words(key))
        for key, value in record.items()
    )


def _routes(value: Any, route: Route, is_timed: bool, depth: int) -> Iterator[Route]:
    """Where there are records with a time, of their own or from a record that holds them."""
    if depth > _DEEPEST:
        return
    if isinstance(value, list):
        for item in (*value[:_SAMPLE], *value[-1:]):
            if isinstance(item, dict):
                if has_time := is_timed or _has_time(_values(item)):
                    yield route
                yield from _routes(item, route, has_time, depth + 1)
    elif isinstance(value, dict):
        if _side_by_side(value) is not None:
            yield route
        for key, inner in value.items():
            yield from _routes(inner, (*route, key), is_timed, depth + 1)


def _chosen(routes: list[Route], source: Source, name: str) -> Route:
    if not routes:
        cause = "the JSON holds no list of records with times, only values with no names or no time"
        remedy = (
            'Write each reading as {"time": ..., "actual_mw": ...} and not as a pair in a list, or '
            "save it as CSV."
        )
        raise OtherTableError(cause, remedy, file=name)
    if source.sheet:
        found = [route for route in routes if source.sheet in (".".join(route), *route[-1:])]
    else:
        holders = {route[:end] for route in routes for end in range(len(route))}
        found = [route for route in routes if route not in holders]
    if len(found) != 1:
        raise ReadingsError(
            "the JSON holds other lists of records"
            if source.sheet
            else "the JSON holds several lists of records",
            f"Set {setting('sheet')} to one of them.",
            file=name,
            found=listed(".".join(route) for route in routes),
        )
    return found[0]


def _records(value: Any, route: Route, outer: Record) -> Iterator[Record]:
    """Each has the values of the records that hold it, such as its run's issue time."""
    if isinstance(value, list):
        for item in value:
            if not isinstance(item, dict):
                continue
            own = _within(outer, _values(item))
            if route or _side_by_side(item) is not None:
                yield from _records(item, route, own)
            else:
                yield own
    elif isinstance(value, dict) and route:
        yield from _records(value.get(route[0]), route[1:], outer)
    elif isinstance(value, dict):
        yield from (_within(outer, record) for record in _side_by_side(value) or ())


def _within(outer: Record, record: Record) -> Record:
    if not outer:
        return record
    return {
        f"outer.{key}" if key in record else key: value for key, value in outer.items()
    } | record
