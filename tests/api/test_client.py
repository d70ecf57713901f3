"""What the client does by itself. The route tests use it against real peers."""

import asyncio
import inspect
import re
import typing
from types import MappingProxyType

import pytest

import ringseek
from peer.api.questions import Query
from peer.resources.reader import Options
from ringseek import ApiError, Client, ConnectionFailed, shapes
from tests.processes import CHECKOUT, free_port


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


async def test_a_password_stays_out_of_errors():
    async with Client(f"http://me:hunter2@127.0.0.1:{free_port()}", token="") as client:
        with pytest.raises(ConnectionFailed, match="http://me@127"):
            await client.status()


async def test_any_mapping_or_sequence_will_do(api):
    await api.client.put("a", MappingProxyType({"cpu": MappingProxyType({"ids": range(2)})}))
    assert await api.client.get("a") == {"id": "a", "cpu": {"ids": [0, 1]}}
    with pytest.raises(TypeError, match="bytes"):
        await api.client.put("a", {"key": b"x"})


async def test_upload_passes_on_the_readers_options(api):
    options = {"type": ["a:text", "b:text"], "missing": ["?"], "delimiter": "pipe", "pad": True}
    await api.client.upload(b"name|a|b|c|d\nm|1|2|?\n", id_path="name", **options)
    assert await api.client.get("m") == {"id": "m", "name": "m", "a": "1", "b": "2"}


def test_the_manual_gives_every_method_its_parameters():
    """What the manual lists is promised, so a name that goes or changes must fail here."""
    manual = (CHECKOUT / "docs" / "integrations.md").read_text().partition("## Python")[2]
    rows = re.findall(r"^\| `(\w+)\((.*?)\)`", manual, re.MULTILINE)
    promised = {name: re.findall(r"\w+", parameters) for name, parameters in rows}
    methods = {name: each for name, each in vars(Client).items() if inspect.isfunction(each)}
    assert promised == {
        name: list(inspect.signature(method).parameters)[1:]
        for name, method in methods.items()
        if not name.startswith("_")
    }


def test_every_shape_can_be_imported_by_name():
    names = {name for name, each in vars(shapes).items() if typing.is_typeddict(each)}
    assert names <= set(ringseek.__all__) <= set(vars(ringseek))


def test_every_option_of_the_api_is_one_of_the_client():
    assert Query.model_fields.keys() == {"where", "stream", *ringseek.QueryOptions.__annotations__}
    assert Options.model_fields.keys() == {"id", *ringseek.FileOptions.__annotations__}


@pytest.mark.parametrize("name", ["Answer", "Summary", "Members", "Status"])
async def test_the_shapes_have_the_fields_that_the_api_documents(api, name):
    schemas = (await api("GET", "/openapi.json")).json["components"]["schemas"]

    def documented(schema):
        if "$ref" in schema:
            fields = schemas[schema["$ref"].rpartition("/")[2]]["properties"]
            return {field: documented(each) for field, each in fields.items()}
        within = [*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")]
        return next(filter(None, (documented(it) for it in within if isinstance(it, dict))), None)

    def typed(kind):
        if typing.is_typeddict(kind):
            return {field: typed(each) for field, each in typing.get_type_hints(kind).items()}
        return next(filter(None, map(typed, typing.get_args(kind))), None)

    assert typed(getattr(ringseek, name)) == documented({"$ref": name})
