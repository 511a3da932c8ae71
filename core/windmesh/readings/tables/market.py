"""An IEC 62325 market document, as ENTSO-E and grid operators send them, as a table.

A document holds time series, a series holds periods, and a period holds numbered points.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from xml.parsers import expat

from windmesh.base.errors import InputError
from windmesh.data.series import iso_time, parse_time
from windmesh.readings import limits
from windmesh.readings.errors import NoRowsError, OtherTableError, ReadingsError, listed, setting
from windmesh.readings.source import Source
from windmesh.readings.tables.cells import number_texts

# ENTSO-E's codes.
_UNITS = {"MAW": "MW", "KWT": "kW", "MWH": "MWh", "KWH": "kWh", "GWH": "GWh"}
_ROLES = dict.fromkeys(("A69", "A71"), "forecast") | dict.fromkeys(("A73", "A74", "A75"), "actual")
_WIND = ("B18", "B19")
_EVERY_POINT, _UNTIL_THE_NEXT = ("A01", "A02"), "A03"
# What tells a document's series apart: the column that it gets, by its element's last names.
_KEYS = {
    "psrType": r"psrType",
    "businessType": r"businessType",
    "resource": r"(registeredResource\.|PowerSystemResources/|RegisteredResource/)mRID",
    "name": r"(registeredResource\.|PowerSystemResources/|RegisteredResource/)name",
    "domain": r"(in\w*|area)_Domain\.mRID",
}
_DEEPEST, _MOST_FIELDS = 20, 200


@dataclass
class _Period:
    line: int
    fields: dict[str, str] = field(default_factory=dict)
    points: list[tuple[int, str, str]] = field(default_factory=list)  # line, position, quantity


@dataclass
class _Series:
    fields: dict[str, str] = field(default_factory=dict)
    periods: list[_Period] = field(default_factory=list)

    def get(self, pattern: str) -> str:
        return next((v for name, v in self.fields.items() if re.search(f"{pattern}$", name)), "")

    def keys(self) -> dict[str, str]:
        return {name: self.get(pattern) for name, pattern in _KEYS.items()}


class _Document:
    """Built as expat reads, with no tree. A DOCTYPE, where entities are made, is refused."""

    def __init__(self, text: str, name: str) -> None:
        self.fields: dict[str, str] = {}
        self.series: list[_Series] = []
        self._name, self._text, self._count = name, "", 0
        self._path: list[str] = []
        self._point: dict[str, str] = {}
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.CharacterDataHandler = self._note
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            cause = "the XML is damaged or half written"
            raise ReadingsError(cause, "Fetch it again.", file=name, line=error.lineno) from None

    def _refuse_doctype(self, *_: object) -> None:
        cause = "the XML has a DOCTYPE, which no market document does"
        raise OtherTableError(cause, "Take it out, or save the file as CSV.", file=self._name)

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        path, self._text = self._path, ""
        path.append(tag.rpartition(":")[2])
        if not path[0].endswith("MarketDocument") or len(path) > _DEEPEST:
            cause = "the file is XML, and not an IEC 62325 market document"
            raise OtherTableError(cause, "Save it as CSV or xlsx.", file=self._name)
        if len(path) == 2 and path[1].endswith("TimeSeries"):
            self.series.append(_Series())
        elif len(path) == 3 and self._in_period():
            self.series[-1].periods.append(_Period(self._parser.CurrentLineNumber))
        elif len(path) == 4 and path[3] == "Point":
            self._point = {}
        else:
            return
        self._count += 1 if len(path) == 4 else _MOST_FIELDS // 10  # by the room that each takes
        if self._count > limits.MAX_ROWS:
            raise limits.too_large("the document has too many points", self._name)

    def _in_period(self) -> bool:
        path = self._path
        return len(path) > 2 and path[1].endswith("TimeSeries") and path[2].endswith("Period")

    def _note(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[: limits.LONGEST_CELL]

    def _close(self, tag: str) -> None:
        path, text, self._text = self._path, self._text.strip(), ""
        if not self._in_period():
            in_series = len(path) > 2 and path[1].endswith("TimeSeries")
            fields, names = (
                (self.series[-1].fields, path[2:]) if in_series else (self.fields, path[1:])
            )
        elif path[3:4] != ["Point"]:
            fields, names = self.series[-1].periods[-1].fields, path[3:]
        else:
            fields, names = self._point, path[4:]
            if not names:
                point = (
                    fields.get("position", ""),
                    fields.get("quantity") or fields.get("quantity.quantity", ""),
                )
                self.series[-1].periods[-1].points.append((self._parser.CurrentLineNumber, *point))
        if text and len(fields) < _MOST_FIELDS:
            fields["/".join(names)] = text
        path.pop()


def open_market_document(
    text: str, name: str, source: Source
) -> Callable[[], Iterator[tuple[int, list[str]]]]:
    """A function that yields the columns' names as row 0, and then a row for each interval."""
    document = _Document(text, name)
    series = _generation(document.series, source, name)
    codes = {one.get(r"(?i:measure(ment)?_Unit)\.name") for one in series}
    if (len(codes) > 1 or not codes <= _UNITS.keys()) and not source.unit:
        cause = "the document's series don't share a unit of power or energy"
        raise ReadingsError(
            cause, f"Set {setting('unit')}.", file=name, found=listed(sorted(codes))
        )
    role = _ROLES.get(document.fields.get("type", ""), "quantity")
    # The owner may name the column as the document does.
    is_named = "quantity" in (source.actual, source.forecast)
    unit = _UNITS.get(codes.pop()) if len(codes) == 1 else None
    is_forecast = role == "forecast" or source.forecast not in (None, "none")
    value = "quantity" if is_named else f"{role} ({unit})" if unit else role
    suffix = f" {unit}" if unit and is_named else ""
    created = [made] if is_forecast and (made := document.fields.get("createdDateTime")) else []

    def rows() -> Iterator[tuple[int, list[str]]]:
        yield 0, ["start", "end", value, *_KEYS] + ["created"] * len(created)
        count = 0
        for one in series:
            keys = [*one.keys().values(), *created]
            for period in one.periods:
                for line, start, end, quantity in _intervals(
                    period, one.get("curveType"), source, name
                ):
                    if (count := count + 1) > limits.MAX_ROWS:
                        raise limits.too_large(
                            f"the file has over {limits.MAX_ROWS:,} values", name
                        )
                    yield line, [start, end, quantity and quantity + suffix, *keys]

    return rows


def _generation(series: list[_Series], source: Source, name: str) -> list[_Series]:
    """Unless `where` says otherwise, wind, and not what a plant consumes."""
    series = [one for one in series if not one.get(r"outBiddingZone_Domain\.mRID")]
    if not (series := [one for one in series if any(period.points for period in one.periods)]):
        raise NoRowsError(
            "the document has no series of generation", "Check the request.", file=name
        )
    if "psrtype" not in map(str.lower, source.where):
        wind = [one for one in series if one.get("psrType") in (*_WIND, "")]
    else:
        wind = series
    kinds = {tuple(one.keys().items()) for one in wind or series}
    if not wind or (len(kinds) > 1 and not source.where and not source.sum_over):
        shared = set.intersection(*map(set, kinds)) if wind else set()
        told = (
            " ".join(f"{k}={v}" for k, v in kind if v and (k, v) not in shared) for kind in kinds
        )
        raise ReadingsError(
            f"the document holds {'several series' if wind else 'no series of wind'}",
            f"Pick one with {setting('where')}, or add them up with {setting('sum_over')}.",
            file=name,
            found=listed(sorted(told)),
        )
    return wind


def _intervals(
    period: _Period, curve: str, source: Source, name: str
) -> Iterator[tuple[int, str, str, str]]:
    def fault(cause: str, remedy: str = "Fetch it again.") -> ReadingsError:
        return ReadingsError(cause, remedy, file=name, line=period.line)

    if curve not in ("", *_EVERY_POINT, _UNTIL_THE_NEXT):
        raise fault("the curve type is not A01, A02 or A03", "Ask for one of those.")
    resolution = re.fullmatch(r"PT([1-9]\d{0,3})([HMS])", period.fields.get("resolution", ""))
    if not resolution:
        raise fault("the resolution is not in minutes or hours", "Ask for hourly or finer values.")
    step = int(resolution[1]) * {"H": 3600, "M": 60, "S": 1}[resolution[2]]
    try:
        start, end = (parse_time(period.fields.get(f"timeInterval/{e}")) for e in ("start", "end"))
        points = sorted((int(position), line, mw) for line, position, mw in period.points)
    except (InputError, ValueError):
        raise fault("a period's start, end or position can't be read") from None
    beyond = (end - start) // step + 1
    if points and not 0 < points[0][0] <= points[-1][0] < beyond:
        raise fault("a point's position lies outside its period")
    for (position, line, mw), (following, _, _) in pairwise([*points, (beyond, 0, "")]):
        [quantity] = number_texts(mw.replace("\n", " "), source.decimal or ".")
        last = max(following, position + 1) if curve == _UNTIL_THE_NEXT else position + 1
        for time in range(start + (position - 1) * step, start + (last - 1) * step, step):
            yield max(line, period.points[0][0]), iso_time(time), iso_time(time + step), quantity
