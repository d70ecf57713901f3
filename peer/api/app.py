"""All the routes, gathered into an application."""

import traceback
from functools import cache, partial
from typing import Any, Final

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic_core import to_json

from peer.api import fleet, indexes, metrics, openapi, page, prometheus, resources, status
from peer.api.capacity import CAPACITY, Capacity
from peer.api.errors import as_refusal
from peer.api.guard import Guard
from peer.api.inputs import read_parameters
from peer.api.routing import JSON, NODE, PLACEHOLDER, SERVED, NoParameters, Route, json_bytes
from peer.node import Node


async def get_openapi(request: web.Request, _: NoParameters) -> web.Response:
    """Describe this API."""
    return json_bytes(_openapi_json())


@cache
def _openapi_json() -> bytes:
    return to_json(openapi.document(ROUTES, status.VERSION))


ROUTES: Final[list[Route[Any]]] = [
    *fleet.ROUTES,
    *prometheus.ROUTES,
    *resources.ROUTES,
    *indexes.ROUTES,
    *status.ROUTES,
    *metrics.ROUTES,
    Route("GET", "/openapi.json", get_openapi, NoParameters, {JSON: dict[str, Any]}),
    *page.ROUTES,
]
PUBLIC_PATHS: Final = frozenset(route.path for route in ROUTES if route.public)


def make_app(node: Node, guard: Guard) -> web.Application:
    @web.middleware
    async def admit(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            guard.check(request)
            return await handler(request)
        except Exception as error:
            if (refusal := as_refusal(request, error)) is None:
                raise
            # An error in a reference cycle would keep all that was read until a full collection.
            traceback.clear_frames(error.__traceback__)
            return refusal.response()

    app = web.Application(middlewares=[admit])
    app[NODE] = node
    app[SERVED] = ROUTES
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
