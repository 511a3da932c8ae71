"""The routes: /api/ for other software, and /page/ for what only the page needs."""

import json
import time
from collections.abc import Callable
from typing import Annotated, Any, TypedDict

import msgspec
from aiohttp import web
from prometheus_client.exposition import choose_encoder

from windmesh.base.errors import InputError, WindmeshError
from windmesh.data.json_form import Share, Size, says, to_json
from windmesh.data.series import iso_time
from windmesh.model.file import ModelFile
from windmesh.model.fitted import Model
from windmesh.model.reserve import Quantiles, quantile_report, size_reserves
from windmesh.planning.export import history_csv, report_csv
from windmesh.planning.history import PastPeriods
from windmesh.planning.report import OutlookReport, OutlookRequest
from windmesh.protocol.gossip import Gossip
from windmesh.status.machine import summarise
from windmesh.status.overview import describe_model
from windmesh.status.view import ModelView, Status
from windmesh_node.server import Server
from windmesh_node.web import figures
from windmesh_node.web.metrics import node_registry
from windmesh_node.web.openapi import Handler, Route, openapi_document
from windmesh_node.web.parameters import (
    ForecastQuery,
    HistoryQuery,
    ModelQuery,
    OutlookQuery,
    QuantilesQuery,
    ReserveQuery,
    RouteQuery,
    read_query,
)
from windmesh_node.web.poller import StatusPoller
from windmesh_node.web.request_queue import BusyError, RequestQueue

FIT_HEADER = "Windmesh-Fit"
WARNING_HEADER = "Windmesh-Warning"
NOTE_HEADER = "Windmesh-Note"
_WARNING_CHARACTERS = 400  # proxies refuse long headers
_MOST_WARNINGS = 8


class NoModelError(WindmeshError):
    """This node has no model yet. Another may."""


class Reserve(TypedDict):
    """The reserves for one total forecast, judged by its level alone."""

    forecast_mw: float
    confidence: Share
    up_mw: Annotated[Size, says("Covers the deficit with the confidence.")]
    down_mw: Annotated[Size, says("Covers the surplus with the confidence.")]
    expected_shortfall_mw: Annotated[Size, says("The mean deficit beyond the confidence (CVaR).")]
    expected_unserved_mw: Annotated[Size, says("The mean deficit that up_mw leaves uncovered.")]
    warnings: list[str]


class Models(TypedDict):
    """The models that a node keeps, newest first."""

    models: list[ModelView]


class Api:
    """One node's answers. Each handler gets the request, and its query already read."""

    def __init__(self, server: Server, poller: StatusPoller, queue: RequestQueue) -> None:
        self._server = server
        self._poller = poller
        self._queue = queue
        self._registry = node_registry(server)

    @property
    def _gossip(self) -> Gossip:
        return self._server.runner.machine.gossip

    def routes(self) -> list[Route]:
        return [
            Route(
                "/api/outlook",
                self._outlook,
                OutlookQuery,
                name="getOutlook",
                summary="The reserves of the coming periods.",
                answer=OutlookReport,
                text=(
                    "text/csv",
                    "The scenarios if asked for, else the blocks, else the periods. Each warning "
                    "is a Windmesh-Warning header, and the note on `rest` is Windmesh-Note.",
                ),
            ),
            Route(
                "/api/history",
                self._history,
                HistoryQuery,
                name="getHistory",
                summary="Past totals, with the reserves that this node stated for them.",
                answer=PastPeriods,
                text=("text/csv", "The periods, without their quantiles."),
            ),
            Route(
                "/api/quantiles",
                self._quantiles,
                QuantilesQuery,
                name="getQuantiles",
                summary="The error's quantiles for one forecast.",
                answer=Quantiles,
            ),
            Route(
                "/api/reserve",
                self._reserve,
                ReserveQuery,
                name="getReserve",
                summary="The reserves for one forecast.",
                answer=Reserve,
            ),
            Route(
                "/api/model",
                self._model,
                ModelQuery,
                name="getModel",
                summary="The model file.",
                answer=ModelFile,
            ),
            Route(
                "/api/models",
                self._models,
                name="listModels",
                summary="The models that this node keeps.",
                answer=Models,
            ),
            Route(
                "/api/status",
                self._status,
                name="getStatus",
                summary="The cluster as this node sees it.",
                answer=Status,
            ),
            Route(
                "/api/openapi.json",
                self._openapi,
                name="getOpenApi",
                summary="This document.",
                answer=dict[str, Any],
            ),
            Route(
                "/metrics",
                self._metrics,
                name="getMetrics",
                summary="Prometheus metrics.",
                text=("text/plain", "Each metric comes with its meaning."),
            ),
            Route(
                "/healthz",
                self._health,
                name="getHealth",
                summary="For probes: 200 while this node runs, whatever its alarms.",
                text=("text/plain", "ok"),
            ),
            Route("/page/outlook", _or_absent(self._page_outlook, OutlookQuery)),
            Route("/page/history", _or_absent(self._history, HistoryQuery)),
            Route("/page/graph", self._graph),
            Route("/page/fan", self._fan, ModelQuery),
            Route("/page/density", self._density, ForecastQuery),
        ]

    async def _status(self, request: web.Request, query: RouteQuery) -> web.Response:
        self._poller.follow(self._server.member.cluster)
        view = await self._poller.view()
        view["served_at"] = iso_time(int(time.time()))
        return web.json_response(view)

    async def _metrics(self, request: web.Request, query: RouteQuery) -> web.Response:
        encode, kind = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(self._registry), headers={"Content-Type": kind})

    async def _health(self, request: web.Request, query: RouteQuery) -> web.Response:
        return web.Response(text="ok\n")

    async def _model(self, request: web.Request, query: ModelQuery) -> web.Response:
        model = await self._chosen_model(query)
        return _from(model, web.json_response(text=await self._queue.run(model.to_json)))

    async def _models(self, request: web.Request, query: RouteQuery) -> web.Response:
        records = await self._queue.run(self._gossip.models)
        return web.json_response(Models(models=[describe_model(summarise(r)) for r in records]))

    async def _quantiles(self, request: web.Request, query: QuantilesQuery) -> web.Response:
        model = await self._chosen_model(query)
        report = await self._queue.run(quantile_report, model, query.forecast, query.level)
        return _from(model, web.json_response(report))

    async def _reserve(self, request: web.Request, query: ReserveQuery) -> web.Response:
        model = await self._chosen_model(query)
        reserves = await self._queue.run(size_reserves, model, query.forecast, query.confidence)
        report = Reserve(
            forecast_mw=query.forecast,
            confidence=query.confidence,
            up_mw=float(reserves.up_mw),
            down_mw=float(reserves.down_mw),
            expected_shortfall_mw=float(reserves.expected_shortfall_mw),
            expected_unserved_mw=float(reserves.expected_unserved_mw),
            warnings=list(reserves.warnings),
        )
        return _from(model, web.json_response(report))

    async def _outlook(self, request: web.Request, query: OutlookQuery) -> web.Response:
        wanted, is_csv = query.request(), _wants_csv(request, query.format)
        if is_csv and wanted.block_seconds and wanted.scenarios:
            raise InputError("blocks and scenarios are two tables: ask for one, or for JSON")

        def render(report: OutlookReport) -> web.Response:
            report.check_is_current()
            return _as_csv(report) if is_csv else _as_json(report)

        return await self._report(wanted, render)

    async def _history(self, request: web.Request, query: HistoryQuery) -> web.Response:
        outlooks, is_csv = self._server.outlooks, _wants_csv(request, query.format)

        def answer() -> web.Response:
            history = outlooks.history(*query.range())
            return _csv(history_csv(history), "history.csv") if is_csv else _as_json(history)

        # A range may be long, and the page, which gives none, must not wait for it.
        return await (self._queue.heavy if query.start else self._queue).run(answer)

    async def _report(
        self, wanted: OutlookRequest, render: Callable[[OutlookReport], web.Response]
    ) -> web.Response:
        outlooks = self._server.outlooks

        def answer() -> web.Response:
            report = outlooks.own_report(wanted)
            response = render(report)
            response.headers[FIT_HEADER] = report.fit_id
            return response

        return await (self._queue.heavy if wanted.scenarios else self._queue).run(answer)

    async def _openapi(self, request: web.Request, query: RouteQuery) -> web.Response:
        model = record.model if (record := self._gossip.record) else None
        return web.json_response(await self._queue.run(openapi_document, self.routes(), model))

    async def _page_outlook(self, request: web.Request, query: OutlookQuery) -> web.Response:
        return await self._report(query.request(), _as_json)

    async def _graph(self, request: web.Request, query: RouteQuery) -> web.Response:
        return web.json_response(figures.graph(self._server.member.cluster))

    async def _fan(self, request: web.Request, query: ModelQuery) -> web.Response:
        model = await self._chosen_model(query)
        return web.json_response(await self._queue.run(figures.fan, model))

    async def _density(self, request: web.Request, query: ForecastQuery) -> web.Response:
        model = await self._chosen_model(query)
        return web.json_response(await self._queue.run(figures.density, model, query.forecast))

    async def _chosen_model(self, query: ModelQuery) -> Model:
        if query.fit:
            return (await self._queue.run(self._server.control.record, query.fit)).model
        if not (record := self._gossip.record):
            name = self._server.member.name
            raise NoModelError(f"{name} has no model yet. Make one with `windmesh fit`.")
        return record.model


def _or_absent(handler: Handler, kind: type[RouteQuery]) -> Handler:
    """To have no answer, even for a choice that makes no sense, is a state of the page."""

    async def answer(request: web.Request, query: RouteQuery) -> web.Response:
        try:
            return await handler(request, read_query(kind, request))
        except BusyError:
            raise
        except WindmeshError as error:
            return web.json_response({"absent": str(error)})

    return answer


def _wants_csv(request: web.Request, asked: str | None) -> bool:
    if asked:
        return asked == "csv"
    return request.headers.get("Accept", "").startswith("text/csv")


def _as_json(record: object) -> web.Response:
    return web.json_response(body=msgspec.json.encode(to_json(record)))


def _as_csv(report: OutlookReport) -> web.Response:
    """A table has no place for warnings, so each goes in a header, as a JSON string."""
    response = _csv(report_csv(report), "outlook.csv")
    if report.rest:
        response.headers[NOTE_HEADER] = json.dumps(report.rest.note[: 4 * _WARNING_CHARACTERS])
    for warning in report.warnings[:_MOST_WARNINGS]:
        response.headers.add(WARNING_HEADER, json.dumps(warning[:_WARNING_CHARACTERS]))
    return response


def _csv(text: str, file_name: str) -> web.Response:
    headers = {"Content-Disposition": f'attachment; filename="{file_name}"'}
    return web.Response(text=text, content_type="text/csv", headers=headers)


def _from(model: Model, response: web.Response) -> web.Response:
    """A refit may come between two requests, so each answer names the model behind it."""
    response.headers[FIT_HEADER] = model.provenance.fit_id
    return response
