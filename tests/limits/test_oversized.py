"""Input ten times past each limit is refused by name, and the peer goes on answering."""

import asyncio
import gzip
import json
from typing import NamedTuple

from protocol import limits
from protocol.limits import MIB

ONE, ALL, QUERY = "PUT /v1/resources/a", "POST /v1/resources", "POST /v1/query"


class Case(NamedTuple):
    request: str
    parts: list[bytes]
    """The body, as references to a few blocks, so that the test itself stays small."""
    named: str
    headers: str = ""


def repeated(unit, size, head=b"", tail=b""):
    block = unit * max(1, min(size, MIB) // len(unit))
    return [head, *[block] * (size // len(block)), tail]


def query(**fields):
    return [json.dumps(fields).encode()]


def tenfold(limit):
    return 10 * limit


def cases():
    text = repeated(b"x", tenfold(limits.RESOURCE_BYTES), b'{"a": "', b'"}')
    deep = [b'{"a":' * tenfold(limits.RESOURCE_DEPTH), b"1", b"}" * tenfold(limits.RESOURCE_DEPTH)]
    wide = [b'{"a": %d}' % tenfold(2**64)]
    nearly_all = limits.UPLOAD_BYTES - 100
    nested = b'{"a":[' + b"[[]]," * 40_000 + b"0]}\n"
    levels = tenfold(limits.EXPRESSION_DEPTH)
    patterns = " or ".join(["a =~ b"] * tenfold(limits.PATTERNS))
    return {
        "resource": Case(ONE, text, "256 KiB"),
        "resource in a file": Case(ALL, text, "256 KiB"),
        "depth": Case(ONE, deep, "32 levels"),
        "depth in a file": Case(ALL, deep, "32 levels"),
        "integer": Case(ONE, wide, "64 bits"),
        "id": Case(ONE + "a" * tenfold(limits.RESOURCE_ID_BYTES), [b"{}"], "512 bytes"),
        "ttl": Case(f"{ONE}?ttl={tenfold(limits.TTL_S)}", [b"{}"], str(limits.TTL_S)),
        "upload": Case(ALL, repeated(b'{"a": 1}\n', tenfold(limits.UPLOAD_BYTES)), "64 MiB"),
        "rows": Case(ALL, repeated(b"{}", 2 * tenfold(limits.UPLOAD_RECORDS)), "250,000"),
        "a file of nothing but rows": Case(
            ALL, repeated(b"{},", nearly_all, b"[", b"{}]"), "250,000"
        ),
        "a file of nested arrays": Case(ALL, repeated(nested, nearly_all), "MiB of memory"),
        "query body": Case(QUERY, repeated(b" ", tenfold(limits.QUERY_BODY_BYTES)), "256 KiB"),
        "expression": Case(QUERY, query(where="a" * tenfold(limits.EXPRESSION_BYTES)), "16 KiB"),
        "nesting": Case(QUERY, query(where="(" * levels + "a = 1" + ")" * levels), "64 levels"),
        "path": Case(QUERY, query(where="a." * tenfold(limits.PATH_STEPS) + "a = 1"), "64 steps"),
        "patterns": Case(QUERY, query(where=patterns), "32 patterns"),
        "pattern": Case(QUERY, query(where=f"a =~ '{'[ab]{1000}c' * 41}'"), "4096 RE2"),
        "select": Case(QUERY, query(select=["a"] * tenfold(limits.SELECT_PATHS)), "256 paths"),
        "timeout": Case(QUERY, query(timeout_ms=tenfold(limits.TIMEOUT_MS)), "600000"),
        "page": Case(f"GET /v1/resources?limit={tenfold(limits.PAGE_RESOURCES)}", [], "1000"),
        "url": Case("GET /" + "a" * tenfold(limits.REQUEST_LINE_BYTES), [], "64 KiB"),
        "header": Case("GET /", [], "8 KiB", f"A: {'a' * tenfold(limits.HEADER_BYTES)}\r\n"),
        "headers": Case("GET /", [], "64 headers", "A: a\r\n" * tenfold(limits.HEADERS)),
    }


def with_length(parts):
    return f"Content-Length: {sum(map(len, parts))}", parts


def chunked(parts):
    framed = (b"%x\r\n%b\r\n" % (len(part), part) for part in parts if part)
    return "Transfer-Encoding: chunked", (
        part for some in (framed, [b"0\r\n\r\n"]) for part in some
    )


def compressed(parts):
    members = {part: gzip.compress(part, 1) for part in set(parts)}
    header, parts = with_length([members[part] for part in parts])
    return f"Content-Encoding: gzip\r\n{header}", parts


async def refusal(peer, case, framing):
    """Like curl, stop sending as soon as there is an answer."""
    host, port = peer.url.removeprefix("http://").split(":")
    reader, writer = await asyncio.open_connection(host, port)
    header, parts = framing(case.parts)
    head = f"{case.request} HTTP/1.1\r\nHost: {host}\r\n{case.headers}{header}\r\n\r\n"
    writer.write(head.encode())

    async def send():
        for part in parts:
            writer.write(part)
            await writer.drain()
            await asyncio.sleep(0)

    sending = asyncio.create_task(send())
    try:
        status = int((await reader.readuntil(b"\r\n\r\n")).split()[1])
        return status, json.loads(await reader.readline())["error"]["message"]
    finally:
        sending.cancel()
        await asyncio.gather(sending, return_exceptions=True)
        writer.transport.abort()


async def test_ten_times_past_each_limit(start_capped):
    (peer,) = await start_capped()
    await peer.client.put("kept", {})
    for name, case in cases().items():
        for framing in (with_length, chunked, compressed) if case.parts else (with_length,):
            status, message = await refusal(peer, case, framing)
            assert status in (400, 413) and case.named in message, (name, framing.__name__, message)
            answer = await peer.client.query()
            assert [result["id"] for result in answer["results"]] == ["kept"]


async def test_the_largest_upload_fits_and_many_can_read_it_at_once(start_capped):
    (peer,) = await start_capped()
    disks = [{"device": f"sd{n}", "model": "MZ7KM480HMHQ0D3", "size": 480 << 30} for n in range(20)]
    row = json.dumps({"id": "%06d", "site": "nancy", "notes": "x" * 5000, "disks": disks}).encode()
    count = limits.UPLOAD_BYTES // (len(row % 0) + 1)
    stored = await peer.client.upload(b"\n".join(row % n for n in range(count)))
    assert stored["stored"] == count

    async def read_all():
        """The end of an answer of 64 MiB, or of its refusal."""
        host, port = peer.url.removeprefix("http://").split(":")
        reader, writer = await asyncio.open_connection(host, port, limit=MIB)
        writer.write(b"GET /v1/query?timeout_ms=120000 HTTP/1.0\r\n\r\n")
        end = b""
        while data := await reader.read(MIB):
            end = (end + data)[-1000:]
        writer.close()
        return end

    for end in await asyncio.gather(*(read_all() for _ in range(10))):
        assert b'],"complete":true' in end
