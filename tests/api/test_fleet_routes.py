import asyncio
from contextlib import AsyncExitStack, asynccontextmanager
from urllib.parse import urlencode

import pytest

from peer.api.answers import Answer, EndLine, ResultLine
from peer.node import Node
from peer.resources.record import make_record
from peer.search.request import Overloaded, SearchRequest
from protocol import limits
from protocol.contact import format_id
from protocol.query import Question
from ringseek import ApiError
from tests.processes import free_port, until


def ids(answer):
    return sorted(result["id"] for result in answer["results"])


@pytest.fixture
def open_searches(monkeypatch):
    """The searches that the API has entered and not yet left."""
    searches = []
    search = Node.search

    @asynccontextmanager
    async def watched(node, request):
        async with search(node, request) as running:
            searches.append(running)
            try:
                yield running
            finally:
                searches.remove(running)

    monkeypatch.setattr(Node, "search", watched)
    return searches


@pytest.mark.parametrize("strategy", ["auto", "dynamic", "dq-dht", "broadcast"])
async def test_any_peer_answers_for_the_fleet(ring, strategy):
    for peer in ring:
        reply = await peer("POST", "/v1/query", {"where": "cpu.cores > 9", "strategy": strategy})
        Answer.model_validate_json(reply.body, strict=True)
        answer = reply.json
        assert ids(answer) == ["a10", "b10", "c10"]
        assert (answer["complete"], answer["gaps"], answer["unreachable"]) == (True, [], [])
        assert answer["strategy"] == strategy.replace("auto", "dynamic")
        assert answer["stats"]["peers_asked"] == 3
        assert "explain" not in answer


async def test_a_result_names_its_owner_and_holds_what_was_selected(ring):
    answer = await ring[0].client.query("id == b4", select=["cpu.cores"])
    owner = {"peer": "b", "peer_id": format_id(ring[1].node.me.id)}
    assert answer["results"] == [{"id": "b4", **owner, "resource": {"cpu": {"cores": 4}}}]


async def test_no_query_matches_everything_and_want_stops_it(ring):
    assert len((await ring[0]("POST", "/v1/query")).json["results"]) == 30
    answer = await ring[0].client.query(want=12)
    assert (len(answer["results"]), answer["complete"]) == (12, True)


async def test_the_url_takes_every_field(ring):
    fields = {"where": "site == c", "want": 3, "strategy": "dq-dht", "timeout_ms": 9000}
    fields |= {"probe": '{"finger": 1, "levels": 1}', "explain": "true", "stream": "false"}
    for select in ("select=site&select=cpu.arch", "select=site,cpu.arch"):
        answer = (await ring[0]("GET", f"/v1/query?{urlencode(fields)}&{select}")).json
        resources = [result["resource"] for result in answer["results"]]
        assert resources == [{"site": "c", "cpu": {"arch": "arm"}}] * 3
        assert answer["explain"]["plan"]
        assert len(answer["explain"]["waves"]) == answer["stats"]["waves"] > 0


async def test_the_longest_expression_fits_in_a_url(api):
    where = 'a == "' + "é" * (limits.EXPRESSION_BYTES // 2 - 4) + '"'
    assert (await api("GET", "/v1/query?" + urlencode({"where": where}))).status == 200


async def test_a_stream_is_results_and_then_an_end(ring):
    reply = await ring[0]("POST", "/v1/query", {"where": "cpu.cores <= 2", "stream": True})
    assert reply.headers["Content-Type"] == "application/x-ndjson"
    *results, end = reply.body.splitlines()
    assert len([ResultLine.model_validate_json(line) for line in results]) == 6
    assert EndLine.model_validate_json(end).end.complete


async def test_the_client_streams_the_largest_resources(ring):
    await ring[1].client.put("large", {"text": "x" * (limits.RESOURCE_BYTES - 100)})
    lines = [line async for line in ring[0].client.stream("exists(text)")]
    assert [list(line) for line in lines] == [["result"], ["end"]]


@pytest.mark.parametrize(
    ("body", "place"),
    [
        ({"wnat": 5}, "unknown field 'wnat' (known: where, want,"),
        ({"want": 0}, "'want'"),
        ({"want": "5"}, "'want'"),
        ({"want": True}, "'want'"),
        ({"want": 10**30}, "'want'"),
        ({"where": 5}, "'where'"),
        ({"select": "a"}, "'select'"),
        ({"strategy": "gossip"}, "'dq-dht'"),
        ({"timeout_ms": limits.TIMEOUT_MS + 1}, "600000"),
        ({"probe": {"hosts": 2, "estimate": 1}}, "dq-dht"),
        ({"strategy": "dq-dht", "probe": {"hosts": 2}}, "'probe.estimate'"),
        ({"strategy": "dq-dht", "probe": {"hosts": 2, "estimate": 1, "levels": 1}}, "probe.levels"),
        ({"strategy": "dq-dht", "probe": 5}, "finger and levels"),
        ([], "object"),
        (b'\n{"want": }', "line 2 column 10"),
        (b'{"where": "\\ud800"}', "line 1"),
        pytest.param(b"[" * 100_000, "line 1", id="deep"),
    ],
)
async def test_a_bad_field_is_named(api, body, place):
    assert place in (await api("POST", "/v1/query", body)).refusal(400, "bad_request")


@pytest.mark.parametrize("stream", [False, True])
async def test_a_bad_expression_names_its_column(api, stream):
    reply = await api("POST", "/v1/query", {"where": "cores >= )", "stream": stream})
    assert "column" in reply.refusal(400, "bad_query")


async def test_an_answer_before_joining_is_incomplete(start_api):
    waiting = await start_api("waiting", [f"127.0.0.1:{free_port()}"])
    for path in ("/v1/query", "/v1/members"):
        reply = await waiting("GET", f"{path}?timeout_ms=200")
        assert (reply.status, reply.json["complete"]) == (200, False)
        assert reply.json["gaps"][0]["reason"] == "not_joined"
    (await waiting("GET", "/readyz")).refusal(503, "not_ready")
    assert (await waiting("GET", "/healthz")).status == 200


async def test_overload_is_429_and_passes(api):
    request = SearchRequest(question=Question().encode())
    async with AsyncExitStack() as held:
        with pytest.raises(Overloaded):
            for _ in range(limits.QUERIES_IN_FLIGHT + 1):
                await held.enter_async_context(api.node.search(request))
        with pytest.raises(ApiError) as refused:
            await api.client.query()
        assert (refused.value.status, refused.value.retry_after_s) == (429, 1)
    assert (await api.client.query())["complete"]


async def stall_a_stream(api, open_searches, timeout_ms):
    """Ask for more than the sockets can hold, and read none of it."""
    await api.node.catalog.put([make_record(n, {"text": "x" * 200_000}) for n in range(100)])
    reader, writer = await asyncio.open_connection(*api.address)
    path = f"/v1/query?stream=true&timeout_ms={timeout_ms}"
    writer.write(f"GET {path} HTTP/1.1\r\nHost: {api.address}\r\n\r\n".encode())
    await until(lambda: open_searches)
    return reader, writer


async def test_a_client_that_hangs_up_releases_its_query(api, open_searches):
    _, writer = await stall_a_stream(api, open_searches, timeout_ms=600_000)
    writer.transport.abort()
    await until(lambda: not open_searches, timeout_s=10)


async def test_a_client_that_stops_reading_is_cut_off(api, open_searches, monkeypatch):
    monkeypatch.setattr(limits, "SLOW_READER_GRACE_S", 0)
    reader, writer = await stall_a_stream(api, open_searches, timeout_ms=500)
    await until(lambda: not open_searches, timeout_s=10)
    assert b'{"end":' not in await reader.read()
    writer.close()


async def test_members(ring):
    members = [
        {"name": me.name, "id": format_id(me.id), "address": me.address, "resources": 10}
        for me in (peer.node.me for peer in ring)
    ]
    expected = {"members": members, "complete": True, "gaps": [], "unreachable": []}
    assert await ring[2].client.members() == expected


async def test_status_is_the_peers_own_view(ring):
    before = await ring[0].client.status()
    await ring[1].client.query(strategy="broadcast")
    status = await ring[0].client.status()
    assert (status["name"], status["ready"], status["resources"]) == ("a", True, 10)
    assert status["ring"]["predecessor"]["name"] in "bc"
    assert status["ring"]["successors"][0].keys() == {"name", "id", "address"}
    assert status["counters"]["queries_evaluated"] == before["counters"]["queries_evaluated"] + 1
    assert (await ring[0]("GET", "/readyz")).json == {"ok": True}
