"""The life of one peer process.

Things start in the order in which `_serve` names them and stop in the reverse: the API refuses new
work, the node leaves the ring, the last writes reach the disk, and the data directory is unlocked.
Whatever can fail is tried before the node starts, so that a peer never joins only to vanish.
"""

import asyncio
import errno
import gc
import os
import random
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from typing import Final, NoReturn

import structlog
import uvloop

from peer.api.server import serve_api
from peer.daemon.advertise import choose_advertised
from peer.daemon.descriptors import claim_descriptors, report_shortages
from peer.daemon.locks import Locks, SecretFile
from peer.daemon.logs import configure_logging, log_loop_exception
from peer.daemon.settings import Settings
from peer.net.connection import Bounds
from peer.net.sockets import listen
from peer.net.tcp import TcpTransport
from peer.node import Node
from peer.resources.catalog import Catalog
from peer.resources.files import ResourceFiles
from peer.resources.host import host_record, publish_host_facts
from peer.resources.record import ResourceError
from peer.resources.sqlite import SqliteStore
from peer.resources.store import StoreError
from peer.tasks import Tasks
from protocol.address import Address
from protocol.contact import Contact, format_id
from protocol.messages.base import build_validators

log = structlog.get_logger()

_GC_THRESHOLDS: Final = (2000, 20, 50)
"""The old are seldom collected: resources hold no cycles, yet a load would keep scanning them."""


class PeerFailed(Exception):
    """The peer cannot start, or cannot go on. The message is one line for the operator."""


def run_peer(settings: Settings, locks: Locks, *, stop_with_stdin: bool = False) -> None:
    """Run until SIGTERM or SIGINT. Raises PeerFailed."""
    configure_logging(settings.log_level)
    gc.set_threshold(*_GC_THRESHOLDS)
    build_validators()
    try:
        uvloop.run(_live(settings, locks, stop_with_stdin))
    except (StoreError, ResourceError) as error:
        raise PeerFailed(str(error)) from None


async def _live(settings: Settings, locks: Locks, stop_with_stdin: bool) -> None:
    loop = asyncio.get_running_loop()
    loop.set_exception_handler(log_loop_exception)
    async with AsyncExitStack() as stack:
        # A signal cancels the task, even part way through starting, but never the unwinding of
        # the stack. So a second signal is harmless.
        serving = asyncio.create_task(_serve(settings, locks, stack), name="serve")
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, serving.cancel)
        if stop_with_stdin:
            _when_stdin_closes(lambda: loop.call_soon_threadsafe(serving.cancel))
        with suppress(asyncio.CancelledError):
            await serving
        log.info("stopping")
    log.info("stopped")


async def _serve(settings: Settings, locks: Locks, stack: AsyncExitStack) -> NoReturn:
    store = await SqliteStore.open(settings.data_dir)
    stack.push_async_callback(store.close)
    transport = _make_transport(settings, locks.secrets, stack)
    with _binding("--api", settings.api):
        listener = stack.enter_context(listen(settings.api))
    with _binding("--listen", settings.listen):
        bound = await transport.bind(settings.listen)
    catalog = await _open_catalog(settings, store, stack)

    rng = random.Random()
    identifier, incarnation = await store.begin_life(rng)
    advertised = await choose_advertised(settings.advertise, bound, settings.join)
    node = Node(
        me=Contact(identifier, incarnation, str(advertised), settings.name),
        transport=transport,
        store=store,
        catalog=catalog,
        rng=rng,
        seeds=list(settings.join),
        tuning=settings.tuning,
    )
    stack.push_async_callback(node.stop)
    await node.start()

    await stack.enter_async_context(serve_api(node, listener, locks.token))
    # Spare every later collection the modules, the schemas and the resources loaded so far.
    gc.freeze()
    log.info(
        "listening",
        name=settings.name,
        id=format_id(identifier),
        listen=str(bound),
        advertise=str(advertised),
        api=str(Address(*listener.getsockname()[:2])),
        secrets=list(locks.secrets.credentials.authorities) if locks.secrets else [],
        resources=len(catalog),
        data_dir=str(settings.data_dir),
    )
    for weakness in locks.weaknesses:
        log.warning("not secure", why=weakness)
    raise PeerFailed(await node.failed())


def _make_transport(
    settings: Settings, secrets: SecretFile | None, stack: AsyncExitStack
) -> TcpTransport:
    bounds = Bounds(connections=claim_descriptors())
    credentials = secrets.credentials if secrets else None
    transport = TcpTransport(settings.cluster, credentials, bounds, settings.kautz_base)
    stack.push_async_callback(transport.close)
    watchers = Tasks()
    stack.push_async_callback(watchers.close)
    watchers.spawn(report_shortages(), "watch the descriptors")
    if secrets is not None:
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, secrets.read_now)
        watchers.spawn(secrets.watch(transport.rekey), "watch the secret file")
    return transport


async def _open_catalog(settings: Settings, store: SqliteStore, stack: AsyncExitStack) -> Catalog:
    """Whole before the peer joins, or its first answers would be complete and wrong."""
    catalog = Catalog(store)
    stack.push_async_callback(catalog.close)
    await catalog.open()
    publishers = Tasks()
    stack.push_async_callback(publishers.close)

    files = ResourceFiles(catalog, settings.resources)
    await files.load()
    publishers.spawn(files.watch(), "watch the resource files")
    if not settings.no_host_facts:
        catalog.publish_volatile(host_record(settings.name, settings.data_dir))
        facts = publish_host_facts(catalog, settings.name, settings.data_dir)
        publishers.spawn(facts, "keep the host facts fresh")
    return catalog


@contextmanager
def _binding(flag: str, address: Address) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            cause = "the port is taken"
        elif error.errno == errno.EADDRNOTAVAIL:
            cause = "this host has no such address"
        elif isinstance(error, socket.gaierror):
            cause = "the name does not resolve"
        else:
            cause = os.strerror(error.errno).lower() if error.errno else str(error)
        raise PeerFailed(f"cannot listen on {address}: {cause}; choose another {flag}") from None


def _when_stdin_closes(callback: Callable[[], object]) -> None:
    """The kernel closes a dead parent's end of a pipe, so this notices even its kill -9."""

    def wait() -> None:
        with suppress(OSError):
            while os.read(sys.stdin.fileno(), 4096):
                pass
        with suppress(RuntimeError):  # The loop has already stopped.
            callback()

    # A thread, because the loop cannot watch a file or /dev/null.
    threading.Thread(target=wait, name="stdin", daemon=True).start()
