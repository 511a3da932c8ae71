"""A request's parameters, read strictly: a mistake gets an error, never a default."""

import math

from aiohttp import web

from windmesh.base.durations import parse_duration
from windmesh.base.errors import InputError
from windmesh.cluster.settings_file import suggestion
from windmesh.model.reserve import CONFIDENCE
from windmesh.planning.moment import parse_moment
from windmesh.planning.report import OutlookRequest

MAX_LEVELS = 200
OUTLOOK_PARAMETERS = ("confidence", "day", "zone", "at", "block", "scenarios", "reduce", "seed")


def allow(request: web.Request, *names: str) -> None:
    """A misspelt `confidence` must not quietly give the reserve for the default."""
    for name in request.query:
        if name not in names:
            known = ", ".join(names)
            raise InputError(
                f"{name!r} is not one of the parameters: {known}.{suggestion(name, names)}"
            )
        if name != "level" and len(request.query.getall(name)) > 1:
            raise InputError(f"give `{name}` only once")


def forecast_of(request: web.Request) -> float:
    if "forecast" not in request.query:
        raise InputError(f"give the total forecast in MW, as in {request.path}?forecast=400")
    return number("forecast", request.query["forecast"])


def number(name: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"`{name}` must be a finite number, not {text[:40]!r}")
    return value


def outlook_request(request: web.Request) -> OutlookRequest:
    query = request.query
    if query.get("day") == "":
        raise InputError("`day` is empty: give today, tomorrow or a date such as 2027-01-05")
    return OutlookRequest(
        confidence=number("confidence", query.get("confidence", str(CONFIDENCE))),
        block_seconds=max(round(parse_duration(query["block"])), 1) if "block" in query else 0,
        zone=query.get("zone", ""),
        scenarios=_whole(request, "scenarios"),
        reduce_to=_whole(request, "reduce"),
        seed=_whole(request, "seed"),
        day=query.get("day", ""),
        at=parse_moment(query["at"], query.get("zone", "")) if "at" in query else None,
    )


def _whole(request: web.Request, name: str) -> int:
    text = request.query.get(name, "0")
    if not (text.isascii() and text.isdigit() and len(text) <= 10):
        raise InputError(f"`{name}` must be a whole number from 0, not {text[:40]!r}")
    return int(text)
