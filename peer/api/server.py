"""Serving the application on a socket."""

import asyncio
import ipaddress
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Final

from aiohttp import web
from aiohttp.http_exceptions import LineTooLong

from peer.api import limits
from peer.api.app import PUBLIC_PATHS, make_app
from peer.api.errors import ApiError, BadRequest, report_bug
from peer.api.guard import Guard
from peer.node import Node
from protocol.address import parse_address

_STOP_GRACE_S: Final = 1.0


@asynccontextmanager
async def serve_api(
    node: Node, listener: socket.socket, token: str | None = None
) -> AsyncIterator[None]:
    """On the way out, refuse new requests, give running ones a moment, then cancel them."""
    guard = Guard(
        token,
        public_paths=PUBLIC_PATHS,
        own_names=(socket.gethostname(), parse_address(node.me.address).host),
        exposed=not ipaddress.ip_address(listener.getsockname()[0]).is_loopback,
    )
    # With handler_cancellation, a client that hangs up releases its query.
    runner = web.AppRunner(
        make_app(node, guard), handler_cancellation=True, shutdown_timeout=_STOP_GRACE_S
    )
    await runner.setup()
    loop = asyncio.get_running_loop()

    def connection() -> _Connection:
        assert runner.server is not None
        return _Connection(runner.server, loop=loop, max_line_size=limits.REQUEST_LINE_BYTES)

    server = await loop.create_server(connection, sock=listener, backlog=socket.SOMAXCONN)
    try:
        yield
    finally:
        server.close()
        await runner.cleanup()


class _Connection(web.RequestHandler):
    """Gives our error shape to what aiohttp refuses before, or after, any middleware runs."""

    def log_access(
        self, request: web.BaseRequest, response: web.StreamResponse, time: float | None
    ) -> None:
        """Keeps no access log: health checks would drown the events that matter."""

    async def finish_response(
        self, request: web.BaseRequest, resp: web.StreamResponse, start_time: float | None
    ) -> tuple[web.StreamResponse, bool]:
        if isinstance(resp, web.HTTPError):
            resp = ApiError(resp.status, "bad_request", resp.text or resp.reason).response()
        return await super().finish_response(request, resp, start_time)

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        error: ApiError
        if isinstance(exc, LineTooLong):
            error = BadRequest(
                f"the URL or a header is too long: the limits are {self.max_line_size} and "
                f"{self.max_field_size} bytes"
            )
        elif status < 500:
            error = BadRequest(f"not valid HTTP: {' '.join((message or '').split())[:200]}")
        else:
            error = report_bug(request, exc)
        if request.writer.output_size > 0:
            raise ConnectionError("part of the response is already sent")
        response = error.response()
        response.force_close()
        return response
