"""Every call ends, with its own reply or with the reason for none."""

import asyncio

import pytest

from peer.net.endpoint import CallFailed
from peer.net.transport import Trouble
from protocol.messages.link import BUSY, UNSUPPORTED, Done, Ping
from protocol.messages.ring import Identify, Standing
from tests.processes import PATIENCE_S, until


def hold_calls(host):
    held = []
    host.endpoint.handle(Identify, lambda sender, call, _: held.append((sender, call)))
    return held


def identify(caller, callee):
    call = caller.endpoint.long_call(callee.me, Identify(), Standing, PATIENCE_S)
    return asyncio.ensure_future(call)


async def reason_of(call):
    with pytest.raises(CallFailed) as failure:
        await call
    return failure.value.reason


async def test_replies_find_their_calls_in_any_order(rig):
    a, b = await rig.host(), await rig.host()
    held = hold_calls(b)
    calls = [identify(a, b) for _ in range(20)]
    await until(lambda: len(held) == 20)
    for number, (sender, call) in reversed(list(enumerate(held))):
        b.endpoint.reply(sender, call, Standing(member=True, uptime_s=number))
    assert [reply.uptime_s for reply in await asyncio.gather(*calls)] == list(range(20))


async def test_a_refusal_an_unknown_request_and_a_wrong_reply(rig):
    a, b = await rig.host(), await rig.host()
    assert await reason_of(identify(a, b)) == UNSUPPORTED
    assert await reason_of(a.endpoint.call(b.me, Ping(), Standing)) == UNSUPPORTED
    b.endpoint.handle(Identify, lambda sender, call, _: b.endpoint.refuse(sender, call, BUSY))
    assert await reason_of(identify(a, b)) == BUSY


async def test_only_the_callee_can_answer(rig):
    a, b, other = await rig.host(), await rig.host(), await rig.host()
    held = hold_calls(b)
    call = identify(a, b)
    await until(lambda: held)
    other.endpoint.reply(*held[0], Standing(member=False, uptime_s=0))
    await other.ping(a.me)
    b.endpoint.reply(*held[0], Standing(member=True, uptime_s=0))
    assert (await call).member


async def test_a_call_times_out_and_its_late_reply_is_ignored(rig):
    a, b = await rig.host(patience_s=0.05), await rig.host()
    held = hold_calls(b)
    assert await reason_of(a.endpoint.call(b.me, Identify(), Done)) is Trouble.SILENT
    await until(lambda: held)
    b.endpoint.reply(*held[0])
    await a.ping(b.me)


async def test_a_call_fails_when_its_connection_does(rig):
    a, b = await rig.host(), await rig.host()
    held = hold_calls(b)
    call = identify(a, b)
    await until(lambda: held)
    await b.close()
    assert await reason_of(call) is Trouble.BROKEN


async def test_a_long_call_fails_when_its_peer_stops_answering_pings(rig):
    port = await rig.forwarder()
    a, b = await rig.host(patience_s=0.05), await rig.host(behind=port)
    await a.ping(b.me)
    port.flowing.clear()
    call = a.endpoint.long_call(b.me, Identify(), Standing, timeout_s=86_400)
    assert await reason_of(call) is Trouble.SILENT
