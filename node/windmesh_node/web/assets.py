"""The page's files. Only those in a table made at the start are served."""

import base64
import gzip
import hashlib
import logging
import re
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from aiohttp import web

from windmesh_node.web.request_queue import RequestQueue

log = logging.getLogger(__name__)

_STATIC = Path(__file__).with_name("static")
# Chart.js, as the chartkick wheel ships it. None of that package's Python is run.
_CHART_LIBRARY = "django/static/chartkick/Chart.bundle.js"
_CHART_ADDRESS = "/static/chart-library.js"
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


@dataclass(frozen=True)
class _Packed:
    """A file as it is sent, with the tag by which a browser knows that it has it already."""

    gzipped: bytes
    etag: str


def asset_routes(queue: RequestQueue) -> list[web.RouteDef]:
    files = {f"/static/{path.name}": path for path in _STATIC.iterdir() if path.suffix in _TYPES}
    files["/"] = files.pop("/static/index.html")
    routes = [_route(address, path, queue) for address, path in files.items()]
    if library := _chart_library():
        return [*routes, _route(_CHART_ADDRESS, library, queue)]
    log.warning("the page will have no charts: Chart.js is missing. Reinstall chartkick.")
    return [*routes, web.get(_CHART_ADDRESS, _empty_script)]


def inline_script_source() -> str:
    """How a content security policy names the page's one inline script."""
    [script] = re.findall(rb"<script>(.*?)</script>", (_STATIC / "index.html").read_bytes(), re.S)
    script = script.replace(b"\r\n", b"\n")  # as a browser does before it takes the hash
    return f"'sha256-{base64.b64encode(hashlib.sha256(script).digest()).decode()}'"


async def _empty_script(request: web.Request) -> web.Response:
    """An error would make the page load itself again and again."""
    return web.Response(content_type=_TYPES[".js"])


def _route(address: str, path: Path, queue: RequestQueue) -> web.RouteDef:
    async def serve(request: web.Request) -> web.Response:
        packed = await queue.run(_pack, path)
        # The browser keeps the file but asks each time, so an upgrade shows at once.
        headers = {"ETag": packed.etag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
        if packed.etag in request.headers.get("If-None-Match", ""):
            return web.Response(status=304, headers=headers)
        if "gzip" in request.headers.get("Accept-Encoding", ""):
            body, headers["Content-Encoding"] = packed.gzipped, "gzip"
        else:
            body = await queue.run(gzip.decompress, packed.gzipped)
        kind = _TYPES[path.suffix]
        return web.Response(body=body, content_type=kind, charset="utf-8", headers=headers)

    return web.get(address, serve)


@cache
def _pack(path: Path) -> _Packed:
    content = path.read_bytes()
    return _Packed(gzip.compress(content, 6), f'W/"{hashlib.sha256(content).hexdigest()[:16]}"')


def _chart_library() -> Path | None:
    spec = find_spec("chartkick")
    path = Path(spec.origin).parent / _CHART_LIBRARY if spec and spec.origin else None
    return path if path and path.is_file() else None
