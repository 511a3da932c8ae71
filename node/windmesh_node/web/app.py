"""The HTTP server: its routes, its errors as JSON, and the headers on every answer."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler, Middleware

from windmesh.base.address import Address
from windmesh.base.errors import InputError, WindmeshError
from windmesh.planning.report import RunOutError
from windmesh_node.outlook.outlooks import NoOutlookYetError
from windmesh_node.server import Server
from windmesh_node.web.api import Api, NoModelError
from windmesh_node.web.assets import asset_routes, inline_script_source
from windmesh_node.web.host_names import is_allowed, own_names
from windmesh_node.web.openapi import Error, Route
from windmesh_node.web.parameters import read_query
from windmesh_node.web.poller import StatusPoller
from windmesh_node.web.request_queue import BusyError, RequestQueue
from windmesh_proto.client import Client
from windmesh_proto.routes import NotFoundError

log = logging.getLogger(__name__)

KEEPALIVE_SECONDS = 75.0
SHUTDOWN_SECONDS = 0.5
_HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self' {inline_script_source()}; style-src 'self'; "
        "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_FAILURES = {
    InputError: (400, "bad_request"),
    NoOutlookYetError: (503, "no_outlook"),
    NotFoundError: (404, "not_found"),
    RunOutError: (503, "run_out"),
    NoModelError: (503, "no_model"),
    BusyError: (503, "busy"),
    WindmeshError: (500, "failed"),
}


@asynccontextmanager
async def serving_http(
    server: Server, address: Address, listener: socket.socket, names: Collection[str] = ()
) -> AsyncIterator[None]:
    """names: the host names to answer to, besides the node's own."""
    queue = RequestQueue()
    poller = StatusPoller(
        server.member.cluster,
        lambda: server.control.status(),
        lambda name: Client(server.member).status(name),
    )
    own = await asyncio.to_thread(own_names, server.member, address)
    app = web.Application(middlewares=[_only(own.union(names)), _errors_as_json])
    app.add_routes(map(_served, Api(server, poller, queue).routes()))
    app.add_routes(asset_routes(queue))
    app.on_response_prepare.append(_add_headers)

    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    runner = web.AppRunner(
        app, access_log=None, keepalive_timeout=KEEPALIVE_SECONDS, shutdown_timeout=SHUTDOWN_SECONDS
    )
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        reach = "" if address.is_loopback else ", with no login, to all who can reach it"
        log.info(f"serving the page on http://{address}{reach}")
        yield
    finally:
        await runner.cleanup()
        await poller.close()
        queue.close()


def _served(route: Route) -> web.RouteDef:
    async def handler(request: web.Request) -> web.Response:
        return await route.handler(request, read_query(route.query, request))

    return web.get(route.path, handler)


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    if request.method not in ("GET", "HEAD"):
        response = _error(405, "read_only", "HTTP is read-only. Use GET.")
        response.headers["Allow"] = "GET, HEAD"
        return response
    try:
        return await handler(request)
    except web.HTTPNotFound:
        known = "/, /api/outlook, /api/status, /metrics, or /api/openapi.json for all routes"
        return _error(404, "not_found", f"there is nothing at this path. Try {known}.")
    except WindmeshError as error:
        status, code = next(found for cls, found in _FAILURES.items() if isinstance(error, cls))
        return _error(status, code, str(error))
    except Exception:
        log.exception(f"could not answer {request.path}")
        return _error(500, "failed", "an internal error. The node's log has the details.")


def _only(names: Collection[str]) -> Middleware:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if is_allowed(request.headers.get("Host", "localhost"), names):
            return await handler(request)
        return _error(
            403,
            "wrong_host",
            "this node does not answer to that host name. Add it to --http-names (in compose, "
            "WINDMESH_HTTP_NAMES), or have a proxy send the header `Host: localhost`.",
        )

    return guard


def _error(status: int, code: str, message: str) -> web.Response:
    headers = {"Retry-After": "1"} if status == 503 else None
    return web.json_response(Error(error=message, code=code), status=status, headers=headers)


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers["Server"] = "windmesh"
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A malformed request gets its 400, and needs no traceback in the log."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
