"""All the routes, gathered into an application."""

from functools import cache, partial
from typing import Any, Final

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic_core import to_json

from peer.api import fleet, indexes, metrics, openapi, resources, status
from peer.api.capacity import CAPACITY, Capacity
from peer.api.errors import shape_errors
from peer.api.guard import Guard
from peer.api.inputs import read_parameters
from peer.api.routing import JSON, NODE, PLACEHOLDER, NoParameters, Route, json_bytes
from peer.node import Node


async def get_home(request: web.Request, _: NoParameters) -> web.Response:
    """List the routes, with a query to try."""
    example = """-d '{"where": "cores >= 2", "want": 5}'"""
    lines = [
        f"Ringseek {status.VERSION}, peer {request.app[NODE].me.name}. Try:",
        "",
        f"  curl {request.host}/v1/query {example}",
        "",
        *(f"{route.method:<7}{route.path:<20}{openapi.summary(route)}" for route in ROUTES),
        "",
    ]
    # The Host header is the caller's, and need not be valid UTF-8.
    body = "\n".join(lines).encode(errors="replace")
    return web.Response(body=body, content_type="text/plain", charset="utf-8")


async def get_openapi(request: web.Request, _: NoParameters) -> web.Response:
    """Describe this API."""
    return json_bytes(_openapi_json())


@cache
def _openapi_json() -> bytes:
    return to_json(openapi.document(ROUTES, status.VERSION))


ROUTES: Final[list[Route[Any]]] = [
    *fleet.ROUTES,
    *resources.ROUTES,
    *indexes.ROUTES,
    *status.ROUTES,
    *metrics.ROUTES,
    Route("GET", "/openapi.json", get_openapi, NoParameters, {JSON: dict[str, Any]}),
    Route("GET", "/", get_home, NoParameters, {"text/plain": str}, public=True),
]
PUBLIC_PATHS: Final = frozenset(route.path for route in ROUTES if route.public)


def make_app(node: Node, guard: Guard) -> web.Application:
    @web.middleware
    async def admit(request: web.Request, handler: Handler) -> web.StreamResponse:
        guard.check(request)
        return await handler(request)

    app = web.Application(middlewares=[shape_errors, admit])
    app[NODE] = node
    app[CAPACITY] = Capacity()
    app[metrics.METRICS] = metrics.Metrics(node)
    app.add_routes(
        # An id or a name is the whole rest of the path, slashes and line breaks included.
        web.route(route.method, PLACEHOLDER.sub(r"{\1:(?s:.+)}", route.path), partial(_call, route))
        for route in ROUTES
    )
    return app


async def _call(route: Route[Any], request: web.Request) -> web.StreamResponse:
    return await route.handler(request, read_parameters(request, route.parameters))
