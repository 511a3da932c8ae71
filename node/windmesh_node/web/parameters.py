"""What each route may be asked. A query is read strictly: a mistake never gets a default.

The bounds here are for the OpenAPI document. The library checks them, in the words that the
command uses too.
"""

import math
from functools import cache
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from aiohttp import web
from msgspec import inspect

from windmesh.base.durations import parse_duration
from windmesh.base.errors import InputError
from windmesh.base.wording import suggestion
from windmesh.data.json_form import documented, says
from windmesh.model.reserve import CONFIDENCE, GREATEST_CONFIDENCE, LEAST_CONFIDENCE, LEVELS
from windmesh.planning.day import DAY_PATTERN, parse_moment
from windmesh.planning.report import GREATEST_SEED, MOST_SERVED_SCENARIOS, OutlookRequest

MAX_LEVELS = 200

_Confidence = Annotated[
    float,
    says("The probability with which each reserve suffices."),
    documented(minimum=LEAST_CONFIDENCE, maximum=GREATEST_CONFIDENCE),
]
_Forecast = Annotated[float, says("The total forecast in MW.")]
_Fit = Annotated[str, says("An earlier model's fit_id. By default, the model in service.")]
_Format = Annotated[Literal["json", "csv"] | None, says("By default, as the Accept header asks.")]
_Level = Annotated[float, documented(exclusiveMinimum=0, exclusiveMaximum=1)]
_Paths = Annotated[int, documented(minimum=0, maximum=MOST_SERVED_SCENARIOS)]


class RouteQuery(msgspec.Struct):
    """The parameters of a route, each a field. This one has none."""


class ModelQuery(RouteQuery):
    """Which model."""

    fit: _Fit = ""


class ForecastQuery(ModelQuery, kw_only=True):
    """A model, and a total forecast for it to judge."""

    forecast: _Forecast


class QuantilesQuery(ForecastQuery):
    """The levels may be given again and again, as in level=0.05&level=0.95."""

    level: Annotated[tuple[_Level, ...], documented(maxItems=MAX_LEVELS)] = LEVELS

    def __post_init__(self) -> None:
        if len(self.level) > MAX_LEVELS:
            raise InputError(f"ask for at most {MAX_LEVELS} levels, not {len(self.level)}")


class ReserveQuery(ForecastQuery):
    """A forecast, and how sure its reserves must be."""

    confidence: _Confidence = CONFIDENCE


class OutlookQuery(RouteQuery):
    """The options of `windmesh outlook`."""

    confidence: _Confidence = CONFIDENCE
    day: Annotated[
        Annotated[str, documented(pattern=f"^({DAY_PATTERN})$")] | None,
        says("Only this delivery day, of which the outlook must have a period."),
    ] = None
    zone: Annotated[str, says("Where days and blocks count from midnight: Europe/Berlin.")] = ""
    at: Annotated[
        str | None,
        says(
            "A past time, for the outlook that this node served then: 2027-01-04T11:00:00Z. With "
            "no offset it is in `zone`. The answer is 404 if the node keeps none of that time."
        ),
    ] = None
    block: Annotated[
        str | None, says("Also give blocks such as 4h, which hold whole periods and divide a day.")
    ] = None
    scenarios: Annotated[_Paths, says("Also give this many paths of wind's error.")] = 0
    reduce: Annotated[_Paths, says("Keep this many of them, with their probabilities.")] = 0
    seed: Annotated[int, says("Of the paths."), documented(minimum=0, maximum=GREATEST_SEED)] = 0
    format: _Format = None

    def request(self) -> OutlookRequest:
        if self.day == "":
            raise InputError("`day` is empty: give today, tomorrow or a date such as 2027-01-05")
        return OutlookRequest(
            confidence=self.confidence,
            block_seconds=0 if self.block is None else max(round(parse_duration(self.block)), 1),
            zone=self.zone,
            scenarios=self.scenarios,
            reduce_to=self.reduce,
            seed=self.seed,
            day=self.day or "",
            at=None if self.at is None else parse_moment(self.at, self.zone),
        )


class HistoryQuery(RouteQuery, rename={"start": "from", "end": "to"}):
    """A range of past periods, by their starts."""

    start: Annotated[
        str | None,
        says("The earliest start: 2027-01-04T11:00:00Z. By default, a day before the last actual."),
    ] = None
    end: Annotated[str | None, says("Only periods that start before this time.")] = None
    zone: Annotated[str, says("Of a time with no offset. By default, UTC.")] = ""
    format: _Format = None

    def range(self) -> tuple[int | None, int | None]:
        start, end = (
            None if text is None else parse_moment(text, self.zone)
            for text in (self.start, self.end)
        )
        return start, end


Q = TypeVar("Q", bound=RouteQuery)


def read_query(kind: type[Q], request: web.Request) -> Q:
    """A misspelt `confidence` must not quietly give the reserve for the default."""
    fields = {field.encode_name: field for field in fields_of(kind)}
    if not fields:
        return kind()  # nothing can be misspelt, and monitors add parameters to defeat caches
    values = {}
    for name in request.query:
        if name not in fields:
            known = ", ".join(fields)
            raise InputError(
                f"{name!r} is not one of the parameters: {known}.{suggestion(name, fields)}"
            )
        values[fields[name].name] = _value(name, fields[name].type, request.query.getall(name))
    if "forecast" in fields.keys() - values.keys():
        raise InputError(f"give the total forecast in MW, as in {request.path}?forecast=400")
    return kind(**values)


@cache
def fields_of(kind: type[RouteQuery]) -> tuple[inspect.Field, ...]:
    described = inspect.type_info(kind)
    assert isinstance(described, inspect.StructType)
    return described.fields


def _value(name: str, kind: inspect.Type, texts: list[str]) -> Any:
    match kind:
        case inspect.Metadata(type=plain) | inspect.UnionType(types=(plain, inspect.NoneType())):
            return _value(name, plain, texts)
        case inspect.VarTupleType(item_type=item):
            return tuple(_value(name, item, [text]) for text in texts)
    if len(texts) > 1:
        raise InputError(f"give `{name}` only once")
    [text] = texts
    match kind:
        case inspect.FloatType():
            return _number(name, text)
        case inspect.IntType():
            if not (text.isascii() and text.isdigit() and len(text) <= 10):
                raise InputError(f"`{name}` must be a whole number from 0, not {text[:40]!r}")
            return int(text)
        case inspect.LiteralType(values=choices) if text not in choices:
            either = " or ".join(map(str, reversed(choices)))
            raise InputError(f"`{name}` must be {either}, not {text[:40]!r}")
    return text


def _number(name: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"`{name}` must be a finite number, not {text[:40]!r}")
    return value
