"""What holds for every route: the error shape, the OpenAPI document, and no 500."""

import asyncio
import json
import random
from urllib.parse import quote

import pytest
from openapi_spec_validator import validate

from peer.api.app import ROUTES, make_app
from peer.api.guard import Guard
from protocol import limits
from tests.processes import CHECKOUT


async def test_openapi_is_valid_and_lists_exactly_the_routes(api):
    document = (await api("GET", "/openapi.json")).json
    validate(document)
    listed = {(method.upper(), path) for path, item in document["paths"].items() for method in item}
    app = make_app(api.node, Guard(None))
    served = {(r.method, r.resource.canonical) for r in app.router.routes()}
    assert listed == {route for route in served if route[0] != "HEAD"}


def test_the_manual_lists_every_route():
    manual = "".join((CHECKOUT / "docs" / f).read_text() for f in ("http-api.md", "web-page.md"))
    assert [route for route in ROUTES if f"`{route.method} {route.path}`" not in manual] == []


async def test_home_lists_the_routes(api):
    page = (await api("GET", "/")).body.decode()
    assert f"curl {api.address}/v1/query" in page
    assert all(route.path in page for route in ROUTES)


async def test_an_unknown_route_or_method_has_the_error_shape(api):
    assert "/v1/nothing" in (await api("GET", "/v1/nothing")).refusal(404, "not_found")
    reply = await api("DELETE", "/v1/query")
    assert "POST" in reply.refusal(405, "method_not_allowed")
    assert reply.headers["Allow"] == "GET, HEAD, POST"


async def test_every_route_refuses_an_unknown_parameter(api):
    for route in ROUTES:
        reply = await api(route.method, route.path.format(id="a", name="a") + "?colour=red")
        assert "unknown query parameter 'colour'" in reply.refusal(400, "bad_request")


@pytest.mark.parametrize(
    ("head", "status", "cause"),
    [
        (b"HELLO", 400, "not valid HTTP"),
        pytest.param(b"GET /" + b"a" * 70_000 + b" HTTP/1.1", 400, "too long", id="long"),
        (b"GET /healthz HTTP/1.1\r\nExpect: miracles", 417, "miracles"),
        (b"GET /\xff HTTP/1.1", (400, 404), ""),
        (b"GET /v1/query?\xff=\xff HTTP/1.1", 400, ""),
        (b"PUT /v1/resources/\xff HTTP/1.1\r\nContent-Length: 2\r\n\r\n{}", 400, ""),
        (b"POST /v1/query HTTP/1.1\r\nContent-Encoding: gzip\r\nContent-Length: 4", 400, "gzip"),
        (b"POST /v1/resources HTTP/1.1\r\nContent-Length: %d" % (640 * limits.MIB), 413, "64 MiB"),
    ],
)
async def test_what_no_library_would_send_has_the_error_shape(api, head, status, cause):
    line, _, rest = head.partition(b"\r\n")
    reader, writer = await asyncio.open_connection(*api.address)
    writer.write(b"\r\n".join(filter(None, [line, b"Host: localhost", rest])) + b"\r\n\r\n")
    if b"gzip" in head:
        writer.write(b"junk")
    headers = await reader.readuntil(b"\r\n\r\n")
    error = json.loads(await reader.readline())["error"]
    writer.close()
    assert int(headers.split()[1]) in (status if isinstance(status, tuple) else (status,))
    assert cause in error["message"]


async def test_no_odd_value_gives_a_500(api):
    odd = ["", " ", "0", "-1", "1.5", "1e999", "9" * 5000, "null", "true", "[]", "{}", "[[", '"']
    odd += ["a.*", "*", "a,", "\0", "é", "a matches '('", "dq-dht", "utf-16", "json", "idna"]
    odd += ['{"hosts": 1, "estimate": 2147483647}', '{"finger": 2147483647, "levels": 0}']
    rng = random.Random(0)
    for route in ROUTES:
        path = route.path.format(id="a", name="a")
        for name in route.parameters.model_fields:
            extra = "&strategy=dq-dht" if name == "probe" else ""
            for value in [*map(quote, odd), "%FF", "%", "%ED%A0%80"]:
                body = rng.choice([{"a": 1}, *odd]) if route.body else None
                reply = await api(route.method, f"{path}?{name}={value}{extra}", body)
                assert reply.status in (200, 400), (route.path, name, value, reply.body)
