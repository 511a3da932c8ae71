"""The JSON routes: /api/ for other software, and /page/ for what only the page needs."""

import json
import time
from collections.abc import Callable

from aiohttp import web

from windmesh.base.errors import InputError, WindmeshError
from windmesh.data.series import iso_time
from windmesh.model.fitted import Model
from windmesh.model.reserve import CONFIDENCE, LEVELS, quantile_report, size_reserves
from windmesh.planning.export import report_csv, report_json
from windmesh.planning.report import OutlookReport, OutlookRequest
from windmesh.protocol.gossip import Gossip
from windmesh.status.member import summarise
from windmesh.status.overview import describe_model
from windmesh_node.server import Server
from windmesh_node.web import figures
from windmesh_node.web.openapi import openapi_document
from windmesh_node.web.parameters import (
    MAX_LEVELS,
    OUTLOOK_PARAMETERS,
    allow,
    forecast_of,
    number,
    outlook_request,
)
from windmesh_node.web.poller import StatusPoller
from windmesh_node.web.request_queue import BusyError, RequestQueue

FIT_HEADER = "Windmesh-Fit"
WARNING_HEADER = "Windmesh-Warning"
NOTE_HEADER = "Windmesh-Note"
_WARNING_CHARACTERS = 300  # proxies refuse long headers
_MOST_WARNINGS = 8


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
            web.get("/api/outlook", self._outlook),
            web.get("/api/openapi.json", self._openapi),
            web.get("/page/outlook", self._page_outlook),
            web.get("/page/graph", self._graph),
            web.get("/page/fan", self._fan),
            web.get("/page/density", self._density),
        ]

    async def _status(self, request: web.Request) -> web.Response:
        self._poller.follow(self._server.member.cluster)
        view = await self._poller.view()
        return web.json_response(view | {"served_at": iso_time(int(time.time()))})

    async def _model(self, request: web.Request) -> web.Response:
        allow(request, "fit")
        model = await self._chosen_model(request)
        return _from(model, web.json_response(text=await self._queue.run(model.to_json)))

    async def _models(self, request: web.Request) -> web.Response:
        records = await self._queue.run(self._gossip.models)
        return web.json_response({"models": [describe_model(summarise(r)) for r in records]})

    async def _quantiles(self, request: web.Request) -> web.Response:
        allow(request, "forecast", "level", "fit")
        forecast = forecast_of(request)
        levels = [number("level", text) for text in request.query.getall("level", [])]
        if len(levels) > MAX_LEVELS:
            raise InputError(f"ask for at most {MAX_LEVELS} levels, not {len(levels)}")
        model = await self._chosen_model(request)
        report = await self._queue.run(quantile_report, model, forecast, levels or LEVELS)
        return _from(model, web.json_response(report))

    async def _reserve(self, request: web.Request) -> web.Response:
        allow(request, "forecast", "confidence", "fit")
        forecast = forecast_of(request)
        confidence = number("confidence", request.query.get("confidence", str(CONFIDENCE)))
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

    async def _outlook(self, request: web.Request) -> web.Response:
        allow(request, *OUTLOOK_PARAMETERS, "format")
        wanted = outlook_request(request)
        by_header = "csv" if request.headers.get("Accept", "").startswith("text/csv") else "json"
        if (form := request.query.get("format", by_header)) not in ("json", "csv"):
            raise InputError(f"`format` must be json or csv, not {form[:40]!r}")
        if form == "csv" and wanted.block_seconds and wanted.scenarios:
            raise InputError("blocks and scenarios are two tables: ask for one, or for JSON")
        return await self._report(wanted, _as_csv if form == "csv" else _as_json)

    async def _report(
        self, wanted: OutlookRequest, render: Callable[[OutlookReport], web.Response]
    ) -> web.Response:
        outlooks = self._server.control.outlooks

        def answer() -> web.Response:
            report = outlooks.own_report(wanted)
            response = render(report)
            response.headers[FIT_HEADER] = report.fit_id
            return response

        return await (self._queue.heavy if wanted.scenarios else self._queue).run(answer)

    async def _openapi(self, request: web.Request) -> web.Response:
        model = record.model if (record := self._gossip.record) else None
        return web.json_response(await self._queue.run(openapi_document, model))

    async def _page_outlook(self, request: web.Request) -> web.Response:
        """To have no outlook, or none for a day or time, is a state of the page and no error."""
        try:
            return await self._report(outlook_request(request), _as_json)
        except BusyError:
            raise
        except WindmeshError as error:
            return web.json_response({"absent": str(error)})

    async def _graph(self, request: web.Request) -> web.Response:
        return web.json_response(figures.graph(self._server.member.cluster))

    async def _fan(self, request: web.Request) -> web.Response:
        model = await self._chosen_model(request)
        return web.json_response(await self._queue.run(figures.fan, model))

    async def _density(self, request: web.Request) -> web.Response:
        forecast, model = forecast_of(request), await self._chosen_model(request)
        return web.json_response(await self._queue.run(figures.density, model, forecast))

    async def _chosen_model(self, request: web.Request) -> Model:
        if fit_id := request.query.get("fit"):
            return (await self._queue.run(self._server.control.record, fit_id)).model
        if not (record := self._gossip.record):
            name = self._server.member.name
            raise NoModelError(f"{name} has no model yet. Make one with `windmesh fit`.")
        return record.model


def _as_json(report: OutlookReport) -> web.Response:
    return web.json_response(report_json(report))


def _as_csv(report: OutlookReport) -> web.Response:
    """A table has no place for warnings, so each goes in a header, as a JSON string."""
    headers = [("Content-Disposition", 'attachment; filename="outlook.csv"')]
    if report.rest:
        headers.append((NOTE_HEADER, json.dumps(report.rest.note[: 4 * _WARNING_CHARACTERS])))
    headers += [
        (WARNING_HEADER, json.dumps(warning[:_WARNING_CHARACTERS]))
        for warning in report.warnings[:_MOST_WARNINGS]
    ]
    return web.Response(text=report_csv(report), content_type="text/csv", headers=headers)


def _from(model: Model, response: web.Response) -> web.Response:
    """A refit may come between two requests, so each answer names the model behind it."""
    response.headers[FIT_HEADER] = model.provenance.fit_id
    return response
