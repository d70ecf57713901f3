"""Names, routes and interfaces beyond loopback are made up here, and nothing is sent to them."""

import asyncio
import socket
from types import SimpleNamespace

import psutil
import pytest

from peer.daemon import advertise
from peer.daemon.advertise import choose_advertised
from protocol.address import Address

ANY = Address("0.0.0.0", 81)


@pytest.fixture
async def host(monkeypatch):
    """A host on two networks, with one more interface that is down."""
    names = {"seed.example": "203.0.113.9", "myself.example": "127.0.1.1", "localhost": "127.0.0.1"}
    routes = {"203.0.113.9": "203.0.113.2", "127.0.1.1": "127.0.0.1", "127.0.0.1": "127.0.0.1"}
    interfaces = {
        "lo": "127.0.0.1",
        "down": "192.0.2.2",
        "unconfigured": "169.254.0.2",
        "eth0": "198.51.100.2",
        "eth1": "203.0.113.2",
    }

    async def resolve(name, port, **_):
        if name not in names:
            raise socket.gaierror(socket.EAI_NONAME, "unknown")
        return [(socket.AF_INET, socket.SOCK_DGRAM, 0, "", (names[name], port))]

    def entries():
        return {
            name: [SimpleNamespace(family=socket.AF_INET, address=address)]
            for name, address in interfaces.items()
        }

    states = {name: SimpleNamespace(isup=name != "down") for name in interfaces}
    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", resolve)
    monkeypatch.setattr(advertise, "_source_towards", lambda target, _: routes[target[0]])
    monkeypatch.setattr(psutil, "net_if_addrs", entries)
    monkeypatch.setattr(psutil, "net_if_stats", lambda: states)
    return interfaces


async def test_the_default_is_the_listen_address():
    assert await choose_advertised(None, Address("::1", 81), []) == Address("::1", 81)


async def test_a_given_address_wins_and_borrows_the_port():
    assert await choose_advertised(Address("nat.example", 9), ANY, []) == ("nat.example", 9)
    assert await choose_advertised(Address("nat.example", 0), ANY, []) == ("nat.example", 81)


async def test_the_real_routing_table_is_asked():
    assert await choose_advertised(None, ANY, [Address("127.0.0.1", 9)]) == ("127.0.0.1", 81)


@pytest.mark.parametrize(
    ("seeds", "chosen"),
    [
        (["seed.example"], "203.0.113.2"),
        (["localhost", "not-yet.example", "seed.example"], "203.0.113.2"),
        (["localhost"], "127.0.0.1"),
        (["myself.example"], "198.51.100.2"),
        (["not-yet.example"], "198.51.100.2"),
        ([], "198.51.100.2"),
    ],
)
async def test_a_wildcard_picks_among_several_addresses(host, seeds, chosen):
    assert await choose_advertised(None, ANY, [Address(s, 9) for s in seeds]) == (chosen, 81)


async def test_a_host_with_no_network_stays_on_loopback(host):
    del host["eth0"], host["eth1"]
    assert await choose_advertised(None, ANY, []) == ("127.0.0.1", 81)
