"""The API's connections: how many there may be, and for how long each may do nothing."""

import asyncio
from typing import Final, cast

from aiohttp import web
from aiohttp.http_exceptions import LineTooLong

from peer.api.errors import ApiError, BadRequest, overloaded, report_bug
from peer.api.metrics import Metrics
from protocol import limits

_READ_BUFFER_BYTES: Final = 32 * limits.KIB
_NEW_S: Final = 1.0
"""A connection this young is not idle: its request may be waiting to be read."""
_FAREWELL_S: Final = 1.0


class Connections:
    """The protocol factory of the API's listener."""

    def __init__(self, server: web.Server, metrics: Metrics) -> None:
        self.metrics = metrics
        self.open: set[_Connection] = set()
        self.idle_since: dict[_Connection, float] = {}
        """Those with no request in hand, the longest idle first."""
        self._server = server
        self._loop = asyncio.get_running_loop()
        self._handle, server.request_handler = server.request_handler, self._handle_request
        metrics.api_connections.set_function(lambda: len(self.open))

    def __call__(self) -> asyncio.Protocol:
        if len(self.open) >= limits.API_CONNECTIONS and not self._drop_an_idle_one():
            self.metrics.responses(429).inc()
            return _TurnedAway()
        connection = _Connection(self, self._server, self._loop)
        self.open.add(connection)
        return connection

    def forget(self, connection: "_Connection") -> None:
        self.open.discard(connection)
        self.idle_since.pop(connection, None)

    def _drop_an_idle_one(self) -> bool:
        """Otherwise a client that leaks connections would lock out the health checks."""
        oldest = next(iter(self.idle_since), None)
        if oldest is None or self._loop.time() - self.idle_since[oldest] < _NEW_S:
            return False
        oldest.drop()
        return True

    async def _handle_request(self, request: web.BaseRequest) -> web.StreamResponse:
        self.idle_since.pop(cast(_Connection, request.protocol), None)
        return await self._handle(request)


class _Connection(web.RequestHandler):
    """Ends itself when its client idles or stops reading, and keeps to our error shape even for
    what aiohttp refuses before, or after, any middleware runs."""

    def __init__(
        self, connections: Connections, server: web.Server, loop: asyncio.AbstractEventLoop
    ) -> None:
        super().__init__(
            server,
            loop=loop,
            access_log=None,  # type: ignore[arg-type]  # Health checks would drown what matters.
            max_line_size=limits.REQUEST_LINE_BYTES,
            max_field_size=limits.HEADER_BYTES,
            max_headers=limits.HEADERS,
            read_bufsize=_READ_BUFFER_BYTES,
            auto_decompress=False,
        )
        self._connections = connections
        self._backlog_bytes = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        # aiohttp forgets a transport that it has closed, though that waits for its reader still.
        self._socket = cast(asyncio.Transport, transport)
        self._connections.idle_since[self] = self._loop.time()
        self._next_look = self._loop.call_later(limits.STALL_S, self._look)

    def connection_lost(self, exc: BaseException | None) -> None:
        self._next_look.cancel()
        self._connections.forget(self)
        super().connection_lost(exc)

    def resume_writing(self) -> None:
        self._backlog_bytes = 0
        super().resume_writing()

    def drop(self) -> None:
        self._connections.forget(self)
        self._socket.abort()

    def _look(self) -> None:
        now = self._loop.time()
        before, self._backlog_bytes = self._backlog_bytes, self._socket.get_write_buffer_size()
        idle_s = now - self._connections.idle_since.get(self, now)
        if 0 < before == self._backlog_bytes or idle_s >= limits.IDLE_S:
            self.drop()
        else:
            self._next_look = self._loop.call_later(limits.STALL_S, self._look)

    async def finish_response(
        self, request: web.BaseRequest, resp: web.StreamResponse, start_time: float | None
    ) -> tuple[web.StreamResponse, bool]:
        if isinstance(resp, web.HTTPError):
            resp = ApiError(resp.status, "bad_request", resp.text or resp.reason).response()
        connections = self._connections
        connections.metrics.responses(resp.status).inc()
        try:
            return await super().finish_response(request, resp, start_time)
        finally:
            if self in connections.open:
                connections.idle_since.setdefault(self, self._loop.time())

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
                "the URL or a header is too long: the limits are "
                f"{limits.REQUEST_LINE_BYTES // limits.KIB} KiB and "
                f"{limits.HEADER_BYTES // limits.KIB} KiB"
            )
        elif "Too many headers" in (message or ""):
            error = BadRequest(f"the request has more than the limit of {limits.HEADERS} headers")
        elif status < 500:
            error = BadRequest(f"not valid HTTP: {' '.join((message or '').split())[:200]}")
        else:
            error = report_bug(request, exc)
        if request.writer.output_size > 0:
            raise ConnectionError("part of the response is already sent")
        response = error.response()
        response.force_close()
        return response


class _TurnedAway(asyncio.Protocol):
    """Says 429 without reading the request."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        error = overloaded(f"this API is at its limit of {limits.API_CONNECTIONS} connections")
        body = error.body()
        headers = {"Content-Type": "application/json", "Content-Length": len(body)}
        headers |= {"Connection": "close", **(error.headers or {})}
        head = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        socket = cast(asyncio.Transport, transport)
        socket.write(f"HTTP/1.1 429 Too Many Requests\r\n{head}\r\n".encode() + body)
        # Closing on an unread request would reset the connection, and could lose the answer.
        self._farewell = asyncio.get_running_loop().call_later(_FAREWELL_S, socket.abort)

    def connection_lost(self, exc: Exception | None) -> None:
        self._farewell.cancel()
