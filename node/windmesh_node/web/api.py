"""The JSON routes: /api/ for other software, and /page/ for what only the page needs."""

import math
import time

from aiohttp import web

from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.settings_file import suggestion
from windmesh.data.series import iso_time
from windmesh.model.fitted import Model
from windmesh.model.reserve import CONFIDENCE, LEVELS, quantile_report, size_reserves
from windmesh.protocol.gossip import Gossip
from windmesh.protocol.machine import summarise
from windmesh.protocol.overview import describe_model
from windmesh_node.server import Server
from windmesh_node.web import figures
from windmesh_node.web.poller import StatusPoller
from windmesh_node.web.request_queue import RequestQueue

FIT_HEADER = "Windmesh-Fit"
MAX_LEVELS = 200


class NoModelError(WindmeshError):
    """This node has no model yet. Another may."""


class Api:
    def __init__(self, server: Server, poller: StatusPoller, queue: RequestQueue) -> None:
        self._server = server
        self._poller = poller
        self._queue = queue

    @property
    def _gossip(self) -> Gossip:
        return self._server.runner.machine.gossip

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/status", self._status),
            web.get("/api/model", self._model),
            web.get("/api/models", self._models),
            web.get("/api/quantiles", self._quantiles),
            web.get("/api/reserve", self._reserve),
            web.get("/page/graph", self._graph),
            web.get("/page/fan", self._fan),
            web.get("/page/density", self._density),
        ]

    async def _status(self, request: web.Request) -> web.Response:
        self._poller.follow(self._server.member.cluster)
        view = await self._poller.view()
        return web.json_response(view | {"served_at": iso_time(int(time.time()))})

    async def _model(self, request: web.Request) -> web.Response:
        _allow(request, "fit")
        model = await self._chosen_model(request)
        return _from(model, web.json_response(text=await self._queue.run(model.to_json)))

    async def _models(self, request: web.Request) -> web.Response:
        records = await self._queue.run(self._gossip.models)
        return web.json_response({"models": [describe_model(summarise(r)) for r in records]})

    async def _quantiles(self, request: web.Request) -> web.Response:
        _allow(request, "forecast", "level", "fit")
        forecast = _forecast(request)
        levels = [_number("level", text) for text in request.query.getall("level", [])]
        if len(levels) > MAX_LEVELS:
            raise InputError(f"ask for at most {MAX_LEVELS} levels, not {len(levels)}")
        model = await self._chosen_model(request)
        report = await self._queue.run(quantile_report, model, forecast, levels or LEVELS)
        return _from(model, web.json_response(report))

    async def _reserve(self, request: web.Request) -> web.Response:
        _allow(request, "forecast", "confidence", "fit")
        forecast = _forecast(request)
        confidence = _number("confidence", request.query.get("confidence", str(CONFIDENCE)))
        model = await self._chosen_model(request)
        reserves = await self._queue.run(size_reserves, model, forecast, confidence)
        report = {
            "forecast_mw": forecast,
            "confidence": confidence,
            "up_mw": float(reserves.up_mw),
            "down_mw": float(reserves.down_mw),
            "expected_shortfall_mw": float(reserves.expected_shortfall_mw),
            "expected_unserved_mw": float(reserves.expected_unserved_mw),
            "warnings": reserves.warnings,
        }
        return _from(model, web.json_response(report))

    async def _graph(self, request: web.Request) -> web.Response:
        return web.json_response(figures.graph(self._server.member.cluster))

    async def _fan(self, request: web.Request) -> web.Response:
        model = await self._chosen_model(request)
        return web.json_response(await self._queue.run(figures.fan, model))

    async def _density(self, request: web.Request) -> web.Response:
        forecast, model = _forecast(request), await self._chosen_model(request)
        return web.json_response(await self._queue.run(figures.density, model, forecast))

    async def _chosen_model(self, request: web.Request) -> Model:
        if fit_id := request.query.get("fit"):
            return (await self._queue.run(self._server.control.record, fit_id)).model
        if not (record := self._gossip.record):
            name = self._server.member.name
            raise NoModelError(f"{name} has no model yet. Make one with `windmesh fit`.")
        return record.model


def _from(model: Model, response: web.Response) -> web.Response:
    """A refit may come between two requests, so each answer names the model behind it."""
    response.headers[FIT_HEADER] = model.provenance.fit_id
    return response


def _allow(request: web.Request, *names: str) -> None:
    """A misspelt `confidence` must not quietly give the reserve for the default."""
    for name in request.query:
        if name not in names:
            known = ", ".join(names)
            raise InputError(
                f"{name!r} is not one of the parameters: {known}.{suggestion(name, names)}"
            )
        if name != "level" and len(request.query.getall(name)) > 1:
            raise InputError(f"give `{name}` only once")


def _forecast(request: web.Request) -> float:
    if "forecast" not in request.query:
        raise InputError(f"give the total forecast in MW, as in {request.path}?forecast=400")
    return _number("forecast", request.query["forecast"])


def _number(name: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"`{name}` must be a finite number, not {text[:40]!r}")
    return number
