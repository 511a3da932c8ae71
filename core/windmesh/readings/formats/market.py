"""An IEC 62325 market document, as ENTSO-E and grid operators send them, as a table.

A document holds time series, a series holds periods, and a period holds numbered points.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from windmesh.base.errors import InputError
from windmesh.data.series import parse_time
from windmesh.readings import limits
from windmesh.readings.errors import NoRowsError, OtherTableError, ReadingsError, listed, setting
from windmesh.readings.formats.cells import Rows, number_texts
from windmesh.readings.source import Source

# ENTSO-E's codes.
_UNITS = {"MAW": "MW", "KWT": "kW", "MWH": "MWh", "KWH": "kWh", "GWH": "GWh"}
_ROLES = {"A69": "forecast", "A73": "actual", "A74": "actual", "A75": "actual"}
_WIND = ("B18", "B19")
_EVERY_POINT, _UNTIL_THE_NEXT = ("A01", "A02"), "A03"
# What tells a document's series apart: the column that it gets, and where its element may be.
_KEYS = {
    "psrType": ["psrType"],
    "businessType": ["businessType"],
    "resource": ["registeredResource.mRID", "PowerSystemResources/mRID", "RegisteredResource/mRID"],
    "name": ["registeredResource.name", "PowerSystemResources/name", "RegisteredResource/name"],
    "domain": ["inBiddingZone_Domain.mRID", "in_Domain.mRID", "area_Domain.mRID"],
}
_UNIT = ["quantity_Measure_Unit.name", "measurement_Unit.name", "measure_Unit.name"]
_UNIT.append("quantity_Measurement_Unit.name")
_AGAIN = "Fetch it again."
MARKET_DOCUMENT = "IEC 62325 document"
WHICH_DOCUMENTS = (
    f"If the documents are of several processes or plants, pick one with {setting('where')}, as in "
    "processType=A01 for the day-ahead. If each is a run, and was created when it was issued, set "
    f"{setting('issued', 'created')}."
)
# A few bytes can repeat a point for centuries. This is over five years of 5-minute values.
_MOST_REPEATS = 600_000


def open_market_document(
    text: str, name: str, source: Source
) -> tuple[tuple[str, int] | None, Rows]:
    """Its identifier and revision, and a function that yields the columns' names and the rows."""
    document = _parsed(text, name)
    series = _generation([one for one in document if one.tag.endswith("TimeSeries")], source, name)
    periods = [(one, own, _times(own, name)) for one in series for own in _periods(one)]
    repeating = [p for p in periods if _text(p[0], "curveType") == _UNTIL_THE_NEXT]
    repeats = sum(len(times) - len(period) for _, period, times in repeating)
    if repeats > min(_MOST_REPEATS, limits.MAX_ROWS):
        what = f"the document repeats its points {repeats:,} times of a possible {_MOST_REPEATS:,}"
        raise limits.too_large(what, name)
    value, suffix = _value_column(document, series, source, name)
    about = {"processType": _text(document, "process.processType")}
    # ENTSO-E writes the time of download there, so it is an issue time only if the owner says so.
    if source.issued and source.issued.lower().startswith("created"):
        about[source.issued] = _text(document, "createdDateTime")
    elif source.lead is not None and source.issued is None:
        cause = "`lead` is set, and a document's time of creation may only be that of its download"
        raise ReadingsError(cause, f"Leave {setting('lead')} out. {WHICH_DOCUMENTS}", file=name)
    keys = {one: [*_keys(one).values(), *about.values()] for one in series}

    def rows() -> Iterator[list[str]]:
        yield ["start", "end", value, *_KEYS, *about]
        for one, period, times in periods:
            starts, texts = zip(*_points(period, times, _text(one, "curveType"), name), strict=True)
            edges = np.add.outer(starts, [0, times.step]).astype("datetime64[s]")
            spans = np.datetime_as_string(edges, timezone="UTC").tolist()
            numbers = number_texts("\n".join(texts), source.decimal or ".")
            for span, number in zip(spans, numbers, strict=True):
                yield [*span, number and number + suffix, *keys[one]]

    identifier, number = _text(document, "mRID"), _text(document, "revisionNumber")
    revision = (identifier, int(number)) if identifier and number.isdecimal() else None
    return revision, lambda: enumerate(rows())


def _parsed(text: str, name: str) -> Element:
    """The tree, with no namespaces. A DOCTYPE, where entities are made, is refused."""
    if "<!DOCTYPE" in text:
        cause = "the XML has a DOCTYPE, which no market document does"
        raise OtherTableError(cause, "Take it out, or save the file as CSV.", file=name)
    if text.count("<") > limits.MAX_ROWS:
        raise limits.too_large(f"the document has over {limits.MAX_ROWS:,} tags", name)
    try:
        document = fromstring(text)
    except (ParseError, ValueError):
        raise ReadingsError("the XML is damaged or half written", _AGAIN, file=name) from None
    for element in document.iter():
        element.tag = element.tag.rpartition("}")[2]
    if not document.tag.endswith("MarketDocument"):
        cause = "the file is XML, and not an IEC 62325 market document"
        raise OtherTableError(cause, "Save it as CSV or xlsx.", file=name)
    return document


def _text(element: Element, *paths: str) -> str:
    """Of the first of these that the element has."""
    for path in paths:
        if found := element.findtext(path):
            return found.strip().replace("\n", " ")[: limits.LONGEST_CELL]
    return ""


def _keys(series: Element) -> dict[str, str]:
    return {key: _text(series, *(f".//{path}" for path in paths)) for key, paths in _KEYS.items()}


def _periods(series: Element) -> list[Element]:
    return [own for own in series if own.tag.endswith("Period") and own.find("Point") is not None]


def _generation(series: list[Element], source: Source, name: str) -> list[Element]:
    """Unless `where` says otherwise, wind, and not what a plant consumes."""
    series = [s for s in series if _periods(s) and not _text(s, "outBiddingZone_Domain.mRID")]
    if not series:
        cause = "the document has no series of generation"
        raise NoRowsError(cause, "Check the request.", file=name)
    chosen = set(map(str.lower, source.where)) - {"processtype"}
    wind = [one for one in series if "psrtype" in chosen or _keys(one)["psrType"] in (*_WIND, "")]
    kinds = {tuple(_keys(one).items()) for one in wind or series}
    if wind and (len(kinds) == 1 or chosen or source.sum_over):
        return wind
    shared = set.intersection(*map(set, kinds)) if wind else set()
    told = (" ".join(f"{k}={v}" for k, v in kind if v and (k, v) not in shared) for kind in kinds)
    raise ReadingsError(
        f"the document holds {'several series' if wind else 'no series of wind'}",
        f"Pick one with {setting('where')}, or add them up with {setting('sum_over')}.",
        file=name,
        found=listed(sorted(told)),
    )


def _value_column(
    document: Element, series: list[Element], source: Source, name: str
) -> tuple[str, str]:
    """Its header, and what follows each number. The owner may name it as the document does."""
    codes = {_text(one, *_UNIT) for one in series}
    if (len(codes) > 1 or not codes <= _UNITS.keys()) and not source.unit:
        cause = "the document's series don't share a unit of power or energy"
        found = listed(sorted(codes))
        raise ReadingsError(cause, f"Set {setting('unit')}.", file=name, found=found)
    unit = _UNITS.get(codes.pop()) if len(codes) == 1 else None
    if "quantity" in (source.actual, source.forecast):
        return "quantity", f" {unit}" if unit else ""
    role = _ROLES.get(_text(document, "type"), "quantity")
    return f"{role} ({unit})" if unit else role, ""


def _times(period: Element, name: str) -> range:
    """The start of each position in a period."""
    if not (resolution := re.fullmatch(r"PT([1-9]\d{0,3})([HMS])", _text(period, "resolution"))):
        cause = "the resolution is not in minutes or hours"
        raise ReadingsError(cause, "Ask for hourly or finer values.", file=name)
    step = int(resolution[1]) * {"H": 3600, "M": 60, "S": 1}[resolution[2]]
    try:
        start, end = (parse_time(_text(period, f"timeInterval/{e}")) for e in ("start", "end"))
    except InputError:
        raise ReadingsError("a period's start or end can't be read", _AGAIN, file=name) from None
    return range(start, end - step + 1, step)


def _points(period: Element, times: range, curve: str, name: str) -> Iterator[tuple[int, str]]:
    """The start and the quantity of each position that has a value."""
    if curve not in ("", *_EVERY_POINT, _UNTIL_THE_NEXT):
        cause = "the curve type is not A01, A02 or A03"
        raise ReadingsError(cause, "Ask for one of those.", file=name)
    try:
        points = sorted(
            (int(_text(point, "position")), _text(point, "quantity", "quantity.quantity"))
            for point in period.findall("Point")
        )
    except ValueError:
        raise ReadingsError("a point's position can't be read", _AGAIN, file=name) from None
    if not 0 < points[0][0] <= points[-1][0] <= len(times):
        raise ReadingsError("a point's position lies outside its period", _AGAIN, file=name)
    for (position, quantity), (following, _) in pairwise([*points, (len(times) + 1, "")]):
        last = max(following - 1, position) if curve == _UNTIL_THE_NEXT else position
        for time in times[position - 1 : last]:
            yield time, quantity
