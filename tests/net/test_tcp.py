"""The pool of connections, between transports that behave."""

import asyncio
import errno
import random

import pytest

from peer.net.endpoint import CallFailed
from peer.net.tcp import TcpTransport
from peer.net.transport import DialFailed, Trouble
from protocol.address import Address
from protocol.limits import KIB, MIB
from protocol.messages.link import Done
from tests.net.rig import parcel
from tests.processes import PATIENCE_S, has_ipv6_loopback, until


async def trouble_of(call):
    with pytest.raises(CallFailed) as failure:
        await call
    return failure.value.reason


async def test_one_connection_serves_both_directions(either):
    a, b = await either.host(), await either.host()
    await a.ping(b.me)
    await b.ping(a.me)
    assert (a.transport.connections, b.transport.connections) == (1, 1)


async def test_a_burst_of_all_sizes_arrives_whole(either):
    a, b = await either.host(), await either.host()
    rng = random.Random(1)
    for number in range(3000):
        a.endpoint.tell(b.me, parcel(number, rng.choice([0] * 300 + [16 * KIB, 900 * KIB])))
    await a.ping(b.me)
    assert b.parcels == list(range(3000))


async def test_a_peer_can_recognise_itself(either):
    a = await either.host()
    assert await a.transport.identify(a.address) == a.me


async def test_other_clusters_refuse_each_other(either, logged):
    a, b = await either.host(cluster="blue"), await either.host(cluster="green")
    with pytest.raises(DialFailed, match="in the cluster 'green', and this peer in 'blue'"):
        await a.transport.identify(b.address)
    await until(lambda: any("cluster 'blue', and" in event["why"] for event in logged))
    assert await trouble_of(a.endpoint.call(b.me, parcel(1), Done, PATIENCE_S)) is Trouble.GONE
    assert b.parcels == []
    await b.holds(0)


async def test_the_advertised_address_is_dialled_and_never_the_source(either):
    port = await either.forwarder()
    hidden, other = await either.host(behind=port), await either.host()
    await hidden.ping(other.me)
    assert port.calls == 0
    other.transport.drop(hidden.me)
    await other.holds(0)
    await hidden.holds(0)
    await other.ping(hidden.me)
    assert port.calls == 1


@pytest.mark.skipif(not has_ipv6_loopback(), reason="this host has no ::1")
async def test_ipv6(either):
    a, b = await either.host(), await either.host(listen="[::1]:0")
    assert b.me.address.startswith("[::1]:")
    await a.ping(b.me)


async def test_a_name_gets_one_port_and_is_gone_when_that_closes(rig):
    a, b = await rig.host(), await rig.host(listen="localhost:0")
    await a.ping(b.me)
    await b.close()
    await a.holds(0)
    assert await trouble_of(a.ping(b.me)) is Trouble.GONE


async def test_a_bound_port_is_taken_even_before_it_serves(rig):
    first, second = TcpTransport("test"), TcpTransport("test")
    rig.push_async_callback(first.close)
    address = await first.bind(Address("127.0.0.1", 0))
    with pytest.raises(OSError) as failure:
        await second.bind(address)
    assert failure.value.errno == errno.EADDRINUSE


async def test_another_process_at_a_known_address_gets_nothing(either):
    a, old = await either.host(), await either.host()
    await old.close()
    new = await either.host(listen=old.me.address)
    assert await trouble_of(a.endpoint.call(old.me, parcel(1), Done, PATIENCE_S)) is Trouble.GONE
    await a.ping(new.me)
    assert new.parcels == []


async def test_simultaneous_dials_lose_and_repeat_nothing(either):
    a, b = await either.host(), await either.host()
    for number in range(200):
        a.endpoint.tell(b.me, parcel(number))
        b.endpoint.tell(a.me, parcel(number))
        await asyncio.sleep(0)
    await until(lambda: len(a.parcels) >= 200 <= len(b.parcels))
    assert sorted(a.parcels) == sorted(b.parcels) == list(range(200))
    assert a.transport.connections <= 2
    assert a.losses == b.losses == []


async def test_the_cap_retires_connections_and_loses_nothing(either):
    hub = await either.host(connections=4)
    spokes = [await either.host() for _ in range(8)]
    rng = random.Random(2)
    sent = {spoke: [] for spoke in spokes}
    for number in range(100):
        # Every spoke that is connected has a message on its way whenever one is retired.
        for spoke in spokes:
            if spoke.transport.connections:
                spoke.endpoint.tell(hub.me, parcel(number))
                sent[spoke].append(number)
        await hub.endpoint.call(rng.choice(spokes).me, parcel(number), Done, PATIENCE_S)
    expected = sorted(number for numbers in sent.values() for number in numbers)
    await until(lambda: len(hub.parcels) >= len(expected))
    assert sorted(hub.parcels) == expected
    assert sorted(number for spoke in spokes for number in spoke.parcels) == list(range(100))
    await until(lambda: hub.transport.connections <= 4)
    assert [loss for host in (hub, *spokes) for loss in host.losses] == []


async def test_dials_past_the_cap_fail_as_our_own_fault(rig):
    hub = await rig.host(connections=2)
    spokes = [await rig.host() for _ in range(3)]
    *served, refused = await asyncio.gather(
        *(hub.ping(spoke.me) for spoke in spokes), return_exceptions=True
    )
    assert (served, refused.reason) == ([Done(), Done()], Trouble.OURS)


async def test_an_idle_connection_is_closed_without_alarm(either):
    a, b = await either.host(idle_s=0.05), await either.host()
    await a.ping(b.me)
    await a.holds(0)
    await b.holds(0)
    assert a.losses == b.losses == []


async def stalled_pair(rig, **bounds):
    port = await rig.forwarder()
    a, b = await rig.host(**bounds), await rig.host(behind=port)
    await a.ping(b.me)
    port.flowing.clear()
    return a, b, port


async def test_a_sender_that_drains_waits_for_a_slow_reader(either):
    a, b, port = await stalled_pair(either, queued_bytes=MIB)
    sent, waiting = 0, None
    while waiting is None or waiting.done():
        a.endpoint.tell(b.me, parcel(sent, 200 * KIB))
        sent += 1
        waiting = asyncio.ensure_future(a.transport.drain(b.me))
        await asyncio.wait([waiting], timeout=0.05)
    port.flowing.set()
    await waiting
    await a.ping(b.me)
    assert (b.parcels, a.losses) == (list(range(sent)), [])


async def test_a_reader_that_leaves_too_much_unread_loses_its_connection(either, logged):
    a, b, port = await stalled_pair(either, queued_bytes=MIB)
    while not a.losses:
        a.endpoint.tell(b.me, parcel(0, 200 * KIB))
        await asyncio.sleep(0)
    assert a.losses[0] == (b.me, Trouble.BROKEN)
    assert logged[0]["why"] == f"it left over {MIB} bytes unread"
    port.flowing.set()
    await a.ping(b.me)


async def test_what_waits_for_a_dial_is_capped_and_the_loss_reported(rig):
    a, b = await rig.host(queued_bytes=MIB), await rig.host()
    for number in range(10):
        a.endpoint.tell(b.me, parcel(number, 300 * KIB))
    await until(lambda: a.losses and len(b.parcels) == 3)
    assert a.losses == [(b.me, Trouble.OURS)]


async def test_closing_sends_what_is_queued_and_releases_whoever_waits(either):
    port = await either.forwarder()
    port.flowing.clear()
    a, b, mute = await either.host(), await either.host(), await either.host(behind=port)
    await a.ping(b.me)
    a.endpoint.tell(mute.me, parcel(1))
    waiting = asyncio.ensure_future(a.transport.drain(mute.me))
    await until(lambda: port.calls)
    a.endpoint.tell(b.me, parcel(2))
    await a.close()
    await waiting
    await until(lambda: b.parcels == [2])
