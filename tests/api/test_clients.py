"""Slow, idle and numerous clients cost a peer only what its limits allow, and only for a while."""

import asyncio
import contextlib
import gzip
import json
import zlib

import pytest

from peer.api.answers import Answer
from peer.resources.record import make_record
from protocol import limits
from tests.processes import until

GZIP = {"Content-Encoding": "gzip"}


@pytest.fixture
async def connect():
    writers = []

    async def connect(api, request="", **headers):
        reader, writer = await asyncio.open_connection(*api.address)
        writers.append(writer)
        if request:
            lines = [f"{name.replace('_', '-')}: {value}\r\n" for name, value in headers.items()]
            writer.write(f"{request} HTTP/1.1\r\nHost: localhost\r\n{''.join(lines)}\r\n".encode())
        return reader, writer

    yield connect
    for writer in writers:
        writer.transport.abort()


@pytest.fixture
def start_with(start_api, monkeypatch):
    async def start(**changed_limits):
        for name, value in changed_limits.items():
            monkeypatch.setattr(limits, name, value)
        api = await start_api("strict")
        await until(lambda: api.node.ready)
        return api

    return start


async def fill(api):
    """With more than the sockets between us can hold."""
    await api.node.catalog.put([make_record(n, {"text": "x" * 200_000}) for n in range(100)])


async def until_status(status, api, *request):
    async def answered():
        reply = await api(*request)
        return reply if reply.status == status else None

    return await until(answered, f"status {status}")


async def until_metric(api, line):
    async def reported():
        return line in (await api("GET", "/metrics")).body.decode().splitlines()

    await until(reported, line)


async def test_a_connection_that_idles_or_never_ends_its_headers_is_closed(start_with, connect):
    api = await start_with(IDLE_S=0.2, STALL_S=0.1)
    silent, unfinished = await connect(api), await connect(api)
    unfinished[1].write(b"GET / HTTP/1.1\r\nHo")
    for reader, _ in (silent, unfinished, await connect(api, "GET /healthz")):
        with contextlib.suppress(ConnectionError):
            await reader.read()


async def test_a_body_may_not_trickle(start_with, connect):
    api = await start_with(STALL_S=0.3)
    reader, writer = await connect(api, "POST /v1/query", Content_Length=50_000)
    answer = asyncio.create_task(reader.readuntil(b"}}"))
    await until(lambda: answer.done() or writer.write(b" "))
    assert b" 408 " in answer.result() and b"16 KiB a second" in answer.result()


@pytest.mark.parametrize("path", ["/v1/query?timeout_ms=600000", "/v1/resources"])
async def test_a_reader_that_stops_loses_its_connection_and_its_query(start_with, connect, path):
    api = await start_with(STALL_S=0.2)
    await fill(api)
    reader, _ = await connect(api, f"GET {path}")
    await reader.readline()
    await until_metric(api, "ringseek_api_connections 1.0")
    await until_metric(api, "ringseek_queries_in_flight 0.0")


async def test_one_large_upload_at_a_time(api, connect):
    large = b"{}" + b" " * limits.SMALL_UPLOAD_BYTES
    reader, writer = await connect(
        api, "POST /v1/resources", Content_Length=len(large), Expect="100-continue"
    )
    await reader.readline()
    reply = await api("POST", "/v1/resources", gzip.compress(large), headers=GZIP)
    assert "1 upload at once" in reply.refusal(429, "overloaded")
    assert reply.headers["Retry-After"] == "1"
    assert (await api("POST", "/v1/resources", {"id": "small"})).status == 200
    writer.transport.abort()
    await until_metric(api, "ringseek_api_connections 1.0")
    assert (await api("POST", "/v1/resources", gzip.compress(large), headers=GZIP)).status == 200


async def test_large_answers_queue_and_then_are_refused(start_with, connect):
    api = await start_with(LARGE_ANSWERS=1, WAITING_REQUESTS=1, STALL_S=600)
    await fill(api)
    reader, hog = await connect(api, "GET /v1/query?timeout_ms=600000")
    await reader.readline()
    reply = await api("GET", "/v1/query?timeout_ms=200")
    assert "answers at once" in reply.refusal(429, "overloaded")

    waiting = asyncio.create_task(api("GET", "/v1/query?timeout_ms=600000"))
    await until_metric(api, "ringseek_queries_in_flight 2.0")
    await until_status(429, api, "GET", "/v1/query?stream=true&where=id=none")
    assert (await api("GET", "/v1/query?select=id")).json["complete"]
    hog.transport.abort()
    answer = Answer.model_validate_json((await waiting).body)
    assert (answer.complete, len(answer.results)) == (True, 100)


async def test_past_the_connection_limit_busy_ones_stay_and_idle_ones_go(start_with, connect):
    api = await start_with(API_CONNECTIONS=2, STALL_S=600)
    busy = [
        await connect(api, "POST /v1/query", Content_Length=2, Expect="100-continue")
        for _ in range(2)
    ]
    for reader, _ in busy:
        await reader.readuntil(b"\r\n\r\n")
    reply = await api("GET", "/healthz")
    assert "2 connections" in reply.refusal(429, "overloaded")
    assert reply.headers["Retry-After"] == "1"
    for reader, writer in busy:
        writer.write(b"{}")
        assert b" 200 " in await reader.readline()
    await until_status(200, api, "GET", "/healthz")


async def test_compressed_bodies(api):
    rows = [json.dumps({"id": n, "text": "x" * 70_000}).encode() for n in range(3)]
    joined = b"".join(map(gzip.compress, rows))
    assert (await api("POST", "/v1/resources", joined, headers=GZIP)).json["stored"] == 3
    deflate = {"Content-Encoding": "deflate"}
    assert (await api("POST", "/v1/query", zlib.compress(b"{}"), headers=deflate)).status == 200
    reply = await api("POST", "/v1/resources", joined[:-4], headers=GZIP)
    assert "cut short" in reply.refusal(400, "bad_request")
    reply = await api("POST", "/v1/query", b"{}", headers={"Content-Encoding": "br"})
    assert "gzip" in reply.refusal(415, "unsupported_encoding")
