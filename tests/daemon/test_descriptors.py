"""A peer that runs out of file descriptors for a while."""

import asyncio
import resource
import sys

import psutil
import pytest

from protocol.address import parse_address
from tests.processes import until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="sets another process's limits")


async def test_the_soft_limit_is_raised_at_start(fleet):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(256, hard), hard))
    try:
        peer = fleet.spawn()
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    await peer.listening()
    assert resource.prlimit(peer.process.pid, resource.RLIMIT_NOFILE)[0] == min(65_536, hard)


async def test_it_keeps_its_place_and_accepts_again_on_both_ports(fleet):
    starved, other, _ = await fleet.start(3)
    low = psutil.Process(starved.process.pid).num_fds() + 16
    resource.prlimit(starved.process.pid, resource.RLIMIT_NOFILE, (low, low))
    ports = [parse_address(starved.address), parse_address(starved.url.removeprefix("http://"))]
    crowd = []

    def complaints():
        return [event for event in starved.events() if event["event"] == "out of file descriptors"]

    async def starved_for_long():
        for port in ports:
            crowd.append((await asyncio.open_connection(*port))[1])
        answer = await other.client.members()
        assert (len(answer["members"]), answer["unreachable"]) == (3, [])
        # So many rounds outlast the time in which the ring evicts a peer that it cannot hear.
        return complaints() and len(crowd) >= 240

    await until(starved_for_long)
    for caller in crowd:
        caller.transport.abort()

    await starved.client.close()
    await fleet.whole()
    await fleet.start(1)  # It joins through the starved peer.
    assert "ringseek_evictions_total 0" in await starved.metrics()
    assert "ringseek_evictions_total 0" in await other.metrics()
    # Two hundred callers were turned away.
    assert len(starved.events()) < 30
