"""What a connection does with a newer peer, and with a caller that misbehaves."""

import asyncio
import random

import pytest

from peer.net.transport import DialFailed, Trouble
from protocol import limits
from protocol.messages.framing import encode_frame
from protocol.messages.link import UNSUPPORTED, Bye, Done, Hello, Ping, Refused
from tests.net.rig import OUTSIDER, credentials, framed, hello, parcel
from tests.processes import until

PING = encode_frame(1, Ping())


async def test_a_newer_peer_is_understood_as_far_as_we_can(rig):
    host = await rig.host()
    fields = {"version": 7, "oldest_version": 1, "cluster": "test", "contact": OUTSIDER}
    caller = await rig.caller(host, framed([Hello.KIND, 0, fields | {"codecs": ["zstd"]}]))
    caller.send(framed([9999, 0, {}]))
    caller.send(framed([9999, 1, {"what": "ever"}]))
    caller.send(framed([Ping.KIND, 2, {"colour": {"of": "ping"}}, "a fourth element"]))
    assert (await caller.frame())[1].contact == host.me
    assert await caller.frame() == (-1, Refused(reason=UNSUPPORTED))
    assert await caller.frame() == (-2, Done())


async def test_a_version_that_we_cannot_speak_is_refused_and_told_ours(rig, logged):
    host = await rig.host()
    caller = await rig.caller(host, hello(version=9, oldest_version=8) + encode_frame(0, parcel(1)))
    assert (await caller.frame())[1].version == 1
    assert await caller.hung_up_on() == b""
    assert "protocol versions 8 to 9" in logged[0]["why"]
    assert host.parcels == []


@pytest.mark.parametrize(
    ("data", "why"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", "over the limit of 4096"),
        (PING, "first frame is not a hello"),
        (framed(bytes(limits.HELLO_BYTES + 1)), "over the limit of 4096"),
        (hello() + (10 * limits.FRAME_BYTES).to_bytes(4), "over the limit of 1048576"),
        (hello() + framed(random.Random(1).randbytes(5000)), "not msgpack"),
        (hello() + framed(b""), "not msgpack"),
        (hello() + framed({"kind": 3}), "not [kind, call, fields]"),
        (hello() + framed([Refused.KIND, 0, {"reason": 5}]), "bad Refused: reason"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_a_bad_frame_costs_its_sender_the_connection_and_no_more(rig, logged, data, why):
    host, friend = await rig.host(), await rig.host()
    await friend.ping(host.me)
    caller = await rig.caller(host, data + encode_frame(0, parcel(1)))
    await caller.hung_up_on()
    assert why in logged[0]["why"]
    await friend.ping(host.me)
    assert (host.transport.counters.bad_frames, host.parcels, friend.losses) == (1, [], [])


async def test_a_truncated_frame_is_a_lost_link(rig):
    host = await rig.host()
    caller = await rig.caller(host, hello() + encode_frame(0, parcel(1))[:-1])
    caller.writer.write_eof()
    await host.holds(0)
    await until(lambda: host.losses)
    assert (host.losses, host.parcels) == ([(OUTSIDER, Trouble.BROKEN)], [])


@pytest.mark.parametrize(
    ("bound", "first", "why"),
    [("hello_s", b"", "sent no hello"), ("frame_s", hello(), "did not finish a frame")],
    ids=["hello", "frame"],
)
async def test_dripping_bytes_does_not_put_off_the_deadline(rig, logged, bound, first, why):
    host = await rig.host(**{bound: 0.1})
    caller = await rig.caller(host, first + (4000).to_bytes(4))
    ended = asyncio.ensure_future(caller.hung_up_on())
    while not ended.done() and not caller.writer.is_closing():
        caller.send(b"\0")
        await asyncio.wait([ended], timeout=0.02)
    await ended
    assert why in logged[0]["why"]


async def test_a_bye_must_be_returned(rig, logged):
    host = await rig.host(idle_s=0.05, frame_s=0.05)
    caller = await rig.caller(host, hello())
    assert (await caller.hung_up_on()).endswith(encode_frame(0, Bye()))
    assert "did not return our bye" in logged[0]["why"]


async def test_a_silent_address_fails_the_dial(either):
    port = await either.forwarder()
    port.flowing.clear()
    await either.host(behind=port)
    host = await either.host(hello_s=0.05)
    with pytest.raises(DialFailed, match=r"no (hello|answer) in 0\.05 s"):
        await host.transport.identify(port.address)


async def test_silent_callers_are_capped_and_cannot_keep_a_peer_out(either, logged):
    host, friend = await either.host(connections=3), await either.host()
    callers = [await either.caller(host) for _ in range(20)]
    for caller in callers[:-3]:
        await caller.hung_up_on()
    await host.holds(3)
    await friend.ping(host.me)
    assert [event["event"] for event in logged] == ["too many connections without a hello"]


async def test_peers_that_never_return_a_bye_are_capped(rig):
    host = await rig.host(connections=2)
    for number in range(12):
        caller = await rig.caller(host, hello(contact=OUTSIDER._replace(id=number)) + PING)
        await caller.frame()
        assert await caller.frame() == (-1, Done())
    await host.holds(4)


async def test_a_flood_from_one_caller_leaves_the_loop_its_turns(rig):
    host = await rig.host()
    await rig.caller(host, hello() + encode_frame(0, parcel(0)) * 5000)
    most_in_a_turn = 0
    while (before := len(host.parcels)) < 5000:
        await asyncio.sleep(0)
        most_in_a_turn = max(most_in_a_turn, len(host.parcels) - before)
    assert most_in_a_turn <= 1024


async def test_a_member_that_sends_garbage_inside_tls_loses_its_connection(rig, logged):
    host = await rig.host(secrets=["a"])
    caller = await rig.caller(host, hello() + framed(b"\xc1"), ssl=credentials("a").dialling)
    await caller.hung_up_on()
    assert "not msgpack" in logged[0]["why"]
