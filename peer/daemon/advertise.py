"""Choosing the address that other peers dial."""

import asyncio
import ipaddress
import socket
from collections.abc import Sequence
from typing import Final

import psutil

from protocol.address import Address

_RESOLVE_TIMEOUT_S: Final = 2.0


async def choose_advertised(
    given: Address | None, bound: Address, seeds: Sequence[Address]
) -> Address:
    if given is not None:
        return Address(given.host, given.port or bound.port)
    if not bound.is_wildcard:
        return bound
    family = socket.AF_INET6 if ":" in bound.host else socket.AF_INET
    routes = await asyncio.gather(*(_sources_towards(seed, family) for seed in seeds))
    sources = [source for route in routes for source in route]
    # A seed on this host says nothing of how the other hosts reach it, so it counts last.
    sources.sort(key=_is_loopback)
    return Address(sources[0] if sources else _own_address(family), bound.port)


async def _sources_towards(seed: Address, family: socket.AddressFamily) -> list[str]:
    """The addresses that this host would send from, to reach each of the seed's."""
    loop = asyncio.get_running_loop()
    try:
        async with asyncio.timeout(_RESOLVE_TIMEOUT_S):
            found = await loop.getaddrinfo(*seed, family=family, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError):
        return []
    sources = filter(None, (_source_towards(target, family) for *_, target in found))
    # Debian points a host's own name at 127.0.1.1. That is no wish to stay on loopback.
    return [source for source in sources if seed.is_loopback or not _is_loopback(source)]


def _source_towards(target: tuple[object, ...], family: socket.AddressFamily) -> str | None:
    try:
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            # Connecting a UDP socket consults the routing table and sends nothing.
            probe.connect(target)
            return str(probe.getsockname()[0])
    except OSError:
        return None


def _own_address(family: socket.AddressFamily) -> str:
    """The first address that another host could dial. Bridges and tunnels are listed later."""
    up = {name for name, state in psutil.net_if_stats().items() if state.isup}
    for name, entries in psutil.net_if_addrs().items():
        for entry in entries:
            if name in up and entry.family == family:
                ip = ipaddress.ip_address(entry.address)
                if not (ip.is_loopback or ip.is_link_local):
                    return str(ip)
    return "::1" if family == socket.AF_INET6 else "127.0.0.1"


def _is_loopback(host: str) -> bool:
    return ipaddress.ip_address(host).is_loopback
