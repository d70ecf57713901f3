"""What the client does by itself. The route tests use it against real peers."""

import asyncio

import pytest

from ringseek import ApiError, Client, ConnectionFailed


@pytest.mark.parametrize(
    ("given", "url"),
    [
        ("http://127.0.0.1:81/", "http://127.0.0.1:81"),
        ("https://localhost/behind/proxy", "https://localhost/behind/proxy"),
        ("localhost:81", "http://localhost:81"),
        ("localhost", "http://localhost:7480"),
        ("::1", "http://[::1]:7480"),
        ("[::1]", "http://[::1]:7480"),
        ("[::1]:81", "http://[::1]:81"),
    ],
)
def test_a_url_or_an_address(given, url):
    assert Client(given).url == url


@pytest.mark.parametrize("given", ["ftp://localhost", "http://", "localhost:port", "http://a?b"])
def test_anything_else_is_refused(given):
    with pytest.raises(ValueError, match="is not a URL"):
        Client(given)


@pytest.mark.parametrize(
    ("reply", "error", "message"),
    [
        (b"\x00\x01 not HTTP\r\n\r\n", ConnectionFailed, "not Ringseek's"),
        (b"HTTP/1.0 200 OK\r\n\r\n<html>\n", ConnectionFailed, "not Ringseek's"),
        (b"HTTP/1.0 502 Bad Gateway\r\n\r\n<html>", ApiError, "502 Bad Gateway"),
        (b'HTTP/1.0 200 OK\r\n\r\n{"result": {}}\n', ConnectionFailed, "cut short"),
        (b"", ConnectionFailed, "lost the connection"),
    ],
)
async def test_a_broken_answer_is_never_taken_for_a_whole_one(reply, error, message):
    async def answer(reader, writer):
        await reader.readuntil(b"}")
        writer.write(reply)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        client = Client(f"127.0.0.1:{server.sockets[0].getsockname()[1]}")
        with pytest.raises(error, match=message):
            async with client:
                async for _ in client.stream():
                    pass
