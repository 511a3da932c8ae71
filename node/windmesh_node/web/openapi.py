"""The OpenAPI document, made from the routes' declarations. Tests hold every answer against it."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Annotated, Any, TypeAlias, TypedDict

import msgspec
from aiohttp import web

from windmesh.data.json_form import json_type, says
from windmesh.model.fitted import Model
from windmesh_node.web.parameters import RouteQuery

Json: TypeAlias = dict[str, Any]
Handler: TypeAlias = Callable[[web.Request, Any], Awaitable[web.Response]]

_FAILURES = "400 for a bad parameter, 404 for what this node does not have, 503 for not now."


class Error(TypedDict):
    """The answer to a request that failed."""

    error: Annotated[str, says("The cause and the remedy.")]
    code: str


@dataclass(frozen=True)
class Route:
    """One path: what it may be asked, what it answers, and the function that does so.

    handler: takes the request and its `query`.
    name: for generated clients. A route without one serves the page, and is not documented.
    answer: the type of its JSON, or None if it gives none.
    text: the media type of its other answer, and what that holds.
    """

    path: str
    handler: Handler
    query: type[RouteQuery] = RouteQuery
    name: str = ""
    summary: str = ""
    answer: Any = None
    text: tuple[str, str] | None = None


def openapi_document(routes: Sequence[Route], model: Model | None) -> Json:
    """model: the one in service, whose capacity bounds a forecast."""
    routes = [route for route in routes if route.name]
    (error, *answers), schemas = msgspec.json.schema_components(
        [Error, *(json_type(route.answer) for route in routes)],
        ref_template="#/components/schemas/{name}",
    )
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "windmesh",
            "version": version("windmesh"),
            "description": "Reserves for wind farms' total forecast error. Power is in MW, time in "
            "UTC, and error = actual - forecast. Later versions may add keys to any answer.",
        },
        "servers": [{"url": "..", "description": "The node that serves this document."}],
        "paths": {
            route.path: {"get": _operation(route, answer, error, model)}
            for route, answer in zip(routes, answers, strict=True)
        },
        "components": {"schemas": schemas},
    }


def _operation(route: Route, answer: Json, error: Json, model: Model | None) -> Json:
    content = {}
    if route.answer:
        content["application/json"] = {"schema": answer}
    if route.text:
        media_type, meaning = route.text
        content[media_type] = {"schema": {"type": "string", "description": meaning}}
    return {
        "operationId": route.name,
        "summary": route.summary,
        "parameters": _parameters(route.query, model),
        "responses": {
            "200": {"description": route.summary, "content": content},
            "default": {
                "description": _FAILURES,
                "content": {"application/json": {"schema": error}},
            },
        },
    }


def _parameters(query: type[RouteQuery], model: Model | None) -> list[Json]:
    described = msgspec.json.schema_components([query])[1][query.__name__]
    parameters = []
    for name, schema in described["properties"].items():
        meaning = schema.pop("description", "")
        if "anyOf" in schema:
            schema = schema["anyOf"][0]  # a query can't spell null: it leaves the parameter out
        if name == "forecast" and model:
            schema["minimum"], schema["maximum"] = model.accepted_forecasts_mw
        required = name in described["required"]
        parameters.append(
            {
                "name": name,
                "in": "query",
                "required": required,
                "description": meaning,
                "schema": schema,
            }
        )
    return parameters
