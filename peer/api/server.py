"""Serving the application on a socket."""

import asyncio
import ipaddress
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Final

from aiohttp import web

from peer.api.app import PUBLIC_PATHS, make_app
from peer.api.connections import Connections
from peer.api.guard import Guard
from peer.api.metrics import METRICS
from peer.node import Node
from peer.tasks import Tasks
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
    app = make_app(node, guard)
    # With handler_cancellation, a client that hangs up releases its query.
    runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=_STOP_GRACE_S)
    await runner.setup()
    assert runner.server is not None
    server = await asyncio.get_running_loop().create_server(
        Connections(runner.server, app[METRICS]), sock=listener, backlog=socket.SOMAXCONN
    )
    tasks = Tasks()
    tasks.spawn(app[METRICS].watch_loop(), "measure the loop's lag")
    try:
        yield
    finally:
        server.close()
        await tasks.close()
        await runner.cleanup()
