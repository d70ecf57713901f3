"""Who gets in, what the others are told, and changing the secret under way."""

import asyncio
import hashlib
import ssl
from contextlib import suppress

import pytest

from peer.net.keyring import derive_credentials
from peer.net.tls import Refusal, Tls
from peer.net.transport import DialFailed
from protocol.messages.framing import encode_frame
from protocol.messages.link import Bye, Done
from tests.net.rig import credentials, hello, parcel
from tests.processes import PATIENCE_S, until

NOT_OURS = "its cluster secret is not in this peer's --secret-file"
NOT_THEIRS = "it does not accept this peer's cluster secret"
WE_HAVE_NONE = "it uses a cluster secret, and this peer has no --secret-file"
IT_HAS_NONE = "it has no cluster secret, and this peer requires one"


def shake_hands(dialler, acceptor):
    for _ in range(2):
        acceptor.unwrap(dialler.wrap(b""))
        dialler.unwrap(acceptor.wrap(b""))
    return dialler, acceptor


def session(dialler=("a",), acceptor=("a",)):
    ends = Tls(credentials(*dialler), dialled=True), Tls(credentials(*acceptor), dialled=False)
    return shake_hands(*ends)


def test_the_fingerprint_of_a_secret_never_changes():
    # If it did, this release could not talk to the last.
    secret = hashlib.sha256(b"a").hexdigest()
    assert derive_credentials([secret]).authorities == ("236ec41cb87f289a",)


def test_a_session_knows_the_secret_of_each_end():
    dialler, acceptor = session(("a", "b", "c"), ("b", "a"))
    assert dialler.authorities == acceptor.authorities == set(credentials("a", "b").authorities)


def test_records_may_be_cut_anywhere_but_not_altered():
    dialler, acceptor = session()
    record = dialler.wrap(b"frames")
    for byte in record[:-1]:
        assert (acceptor.unwrap(bytes([byte])), acceptor.mid_record) == (b"", True)
    assert (acceptor.unwrap(record[-1:]), acceptor.mid_record) == (b"frames", False)
    record = dialler.wrap(b"frames")
    with pytest.raises(Refusal, match="TLS failed"):
        acceptor.unwrap(record[:-1] + bytes([record[-1] ^ 1]))


async def test_nothing_readable_crosses_the_network(rig):
    port = await rig.forwarder()
    a = await rig.host(secrets=["a"], cluster="hush-hush")
    b = await rig.host(secrets=["a"], cluster="hush-hush", behind=port)
    await a.endpoint.call(b.me, parcel(1), Done, PATIENCE_S)
    assert not any(word in port.carried for word in (b"hush-hush", b"host-", b"outsider"))


@pytest.mark.parametrize(
    ("dialler", "acceptor", "dialler_says", "acceptor_says"),
    [
        (["a"], ["b"], NOT_OURS, NOT_THEIRS),
        (["b", "a"], ["a"], NOT_THEIRS, NOT_OURS),
        ([], ["a"], WE_HAVE_NONE, IT_HAS_NONE),
        (["a"], [], IT_HAS_NONE, WE_HAVE_NONE),
    ],
    ids=["another", "signs too early", "cleartext to tls", "tls to cleartext"],
)
async def test_both_sides_say_why(rig, logged, dialler, acceptor, dialler_says, acceptor_says):
    a, b = await rig.host(secrets=dialler), await rig.host(secrets=acceptor)
    for _ in range(5):
        a.endpoint.tell(b.me, parcel(1))
        with pytest.raises(DialFailed, match=dialler_says):
            await a.transport.identify(b.address)
    await a.holds(0)
    await b.holds(0)
    said = {event["remote"] == b.me.address: event["why"] for event in logged}
    assert said[True].startswith(dialler_says) and said[False].startswith(acceptor_says)
    assert (len(logged), b.parcels) == (2, [])


async def test_a_caller_without_tls_gets_an_alert_and_nothing_else(rig):
    host = await rig.host(secrets=["a"])
    caller = await rig.caller(host, hello())
    assert len(await caller.hung_up_on()) == 7


@pytest.mark.parametrize(
    ("version", "why"),
    [(ssl.TLSVersion.TLSv1_3, "no proof"), (ssl.TLSVersion.TLSv1_2, "TLS failed")],
)
async def test_a_caller_without_a_certificate_reads_nothing(rig, logged, version, why):
    host = await rig.host(secrets=["a"])
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.maximum_version = version
    heard = b""
    with suppress(OSError):
        caller = await rig.caller(host, ssl=context)
        heard = await caller.reader.read(1)
    assert heard == b""
    assert why in logged[0]["why"]


async def test_a_stalled_handshake_meets_the_deadline(rig, logged):
    host = await rig.host(secrets=["a"], hello_s=0.05)
    caller = await rig.caller(host, Tls(credentials("a"), dialled=True).wrap(b""))
    await caller.hung_up_on()
    assert "sent no hello" in logged[0]["why"]


async def test_a_rotation_loses_no_call(rig):
    hosts = [await rig.host(secrets=["old"]) for _ in range(3)]
    pairs = [(a, b) for a in hosts for b in hosts if a is not b]
    for step in (["old", "new"], ["new", "old"], ["new"]):
        for host in hosts:
            calls = asyncio.gather(*(a.ping(b.me) for a, b in pairs))
            await asyncio.sleep(0)
            host.transport.rekey(credentials(*step))
            await calls
    assert [loss for host in hosts for loss in host.losses] == []


async def test_removing_a_secret_ends_the_connections_made_under_it(rig):
    host = await rig.host(secrets=["new", "old"])
    current, stale = await rig.host(secrets=["new"]), await rig.host(secrets=["old", "new"])
    await asyncio.gather(current.ping(host.me), stale.ping(host.me))
    host.transport.rekey(credentials("new"))
    await stale.holds(0)
    with pytest.raises(DialFailed, match=NOT_THEIRS):
        await stale.transport.identify(host.address)
    assert current.transport.connections == 1


async def test_a_handshake_under_way_does_not_outlive_its_secret(rig):
    port = await rig.forwarder()
    host, stale = await rig.host(secrets=["old"], behind=port), await rig.host(secrets=["old"])
    port.flowing.clear()
    stale.endpoint.tell(host.me, parcel(1))
    await host.holds(1)
    host.transport.rekey(credentials("new"))
    port.flowing.set()
    await until(lambda: host.transport.connections == stale.transport.connections == 0)


async def test_frames_that_come_with_a_close_notify_are_taken_and_it_is_no_fault(rig):
    host = await rig.host(secrets=["a"])
    _, writer = await asyncio.open_connection(*host.address, ssl=credentials("a").dialling)
    writer.write(hello() + encode_frame(0, parcel(7)))
    await until(lambda: host.parcels == [7])
    writer.write(encode_frame(0, parcel(8)) + encode_frame(0, Bye()))
    writer.close()
    await host.holds(0)
    assert (host.parcels, host.losses, host.transport.counters.bad_frames) == ([7, 8], [], 0)
