"""Listening, resolving and connecting, with the system's errors turned into ours."""

import asyncio
import errno
import os
import socket
from collections.abc import Callable
from typing import Final, TypeVar

from peer.net.transport import DialFailed, Trouble
from protocol.address import Address

P = TypeVar("P", bound=asyncio.Protocol)

BACKLOG: Final = 1024
_OUR_FAULT: Final = {errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM}


class Unreached(DialFailed):
    def __init__(self, text: str, trouble: Trouble) -> None:
        super().__init__(text)
        self.trouble = trouble


def listen(address: Address) -> socket.socket:
    """One socket, listening at once: a port that is only bound can be bound by another too."""
    # Of a name's addresses, prefer IPv4, as the clients' default URL does.
    family, *_, target = min(
        socket.getaddrinfo(*address, type=socket.SOCK_STREAM),
        key=lambda found: found[0] != socket.AF_INET,
    )
    return socket.create_server(target, family=family, backlog=BACKLOG)


async def resolve(address: Address) -> list[Address]:
    """Raises Unreached."""
    if address.ip is not None:
        return [address]
    try:
        found = await asyncio.get_running_loop().getaddrinfo(*address, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        # A resolver with no descriptor to work with reports only that the name is unknown.
        trouble = Trouble.OURS if out_of_descriptors() else Trouble.BROKEN
        raise Unreached(f"the name does not resolve: {error}", trouble) from None
    return list({Address(str(info[4][0]), address.port): None for info in found})


async def connect(address: Address, factory: Callable[[], P], timeout_s: float) -> P:
    """Try each address of a name in turn. Raises Unreached."""
    why, trouble = "connection refused", Trouble.GONE
    try:
        async with asyncio.timeout(timeout_s):
            for each in await resolve(address):
                try:
                    return (await asyncio.get_running_loop().create_connection(factory, *each))[1]
                except ConnectionRefusedError:
                    # A peer is gone only if every one of its addresses says so.
                    continue
                except OSError as error:
                    if error.errno in _OUR_FAULT:
                        raise Unreached(os.strerror(error.errno), Trouble.OURS) from None
                    why, trouble = str(error), Trouble.BROKEN
    except TimeoutError:
        raise Unreached(f"no answer in {timeout_s:g} s", Trouble.SILENT) from None
    raise Unreached(why, trouble)


def out_of_descriptors() -> bool:
    try:
        os.close(os.open(os.devnull, os.O_RDONLY))
    except OSError as error:
        return error.errno in _OUR_FAULT
    return False
