"""Index definitions, and the keyword index as the other routes show it."""

import pytest

from peer.api.answers import Answer
from protocol import limits
from tests.processes import free_port, until

CORES = {"kind": "keyword", "path": "cpu.cores"}


async def test_a_definition_reaches_every_peer_and_so_does_its_deletion(ring):
    first, second, third = ring
    query = {"where": "cpu.cores == 7", "strategy": "keyword"}
    assert "index defined" in (await third("POST", "/v1/query", query)).refusal(400, "bad_query")

    defined = await first.client.define_index("by cores/é", CORES | {"path": 'cpu["cores"]'})
    ready = {"name": "by cores/é", **CORES, "state": "ready"}
    assert defined in (ready, ready | {"state": "building"})

    async def ready_everywhere():
        return [await peer.client.indexes() for peer in ring] == [[ready]] * 3

    await until(ready_everywhere)
    assert await second.client.define_index("by cores/é", CORES) == ready
    assert await third.client.index("by cores/é") == ready
    answer = (await third("POST", "/v1/query", query)).json
    assert sorted(result["id"] for result in answer["results"]) == ["a7", "b7", "c7"]
    assert (answer["complete"], answer["strategy"]) == (True, "keyword")

    assert await second.client.delete_index("by cores/é")
    assert not await first.client.delete_index("by cores/é")
    assert await third.client.index("by cores/é") is None
    (await third("POST", "/v1/query", query)).refusal(400, "bad_query")


@pytest.mark.parametrize(
    ("name", "body", "status", "cause"),
    [
        ("a", {"kind": "tree"}, 400, "field 'kind'"),
        ("a", {"kind": "keyword"}, 400, "field 'path'"),
        ("a", CORES | {"path": "cpu..cores"}, 400, "field 'path': column 5"),
        ("a", CORES | {"path": "é" * (limits.DEFINITION_BYTES // 2)}, 413, "2 KiB"),
        ("a" * (limits.NAME_CHARS + 1), CORES, 400, "128 characters"),
        ("%1B%5B2J", CORES, 400, "printable"),
        ("%20", CORES, 400, "space"),
        ("%FF", CORES, 400, "not UTF-8"),
    ],
)
async def test_a_bad_definition_is_refused(api, name, body, status, cause):
    reply = await api("PUT", f"/v1/indexes/{name}", body)
    assert cause in reply.refusal(status, "too_large" if status == 413 else "bad_request")
    assert await api.client.indexes() == []


async def test_at_the_limit_a_definition_can_only_be_replaced(api, monkeypatch):
    monkeypatch.setattr(limits, "DEFINITIONS", 1)
    await api.client.define_index("a", CORES)
    assert "at most 1" in (await api("PUT", "/v1/indexes/b", CORES)).refusal(
        409, "too_many_indexes"
    )
    assert (await api.client.define_index("a", CORES | {"path": "b.*"}))["path"] == "b.*"


async def test_explain_and_status_agree_on_who_holds_a_pair(ring):
    assert await ring[1].client.put("new", {"colour": "red"}) == {"stored": 1, "indexed": True}
    views = {peer.node.me.name: (await peer.client.status())["keywords"] for peer in ring}
    (holder,) = (name for name, view in views.items() if view["super"])
    # Thirty-one ids, three sites and a colour.
    assert views[holder] == {"super": True, "rings": [], "entries": 35}

    asker = next(peer for peer in ring if peer.node.me.name != holder)
    reply = await asker("POST", "/v1/query", {"where": "colour == red", "explain": True})
    Answer.model_validate_json(reply.body, strict=True)
    (lookup,) = reply.json["explain"]["lookups"]
    assert (lookup["state"], lookup["owners"]) == ("found", 1)
    assert lookup["route"] == [{"peer": holder, "ring": "super"}]


async def test_a_peer_outside_any_ring_stores_but_does_not_index(start_api):
    waiting = await start_api("waiting", [f"127.0.0.1:{free_port()}"])
    assert await waiting.client.put("a", {}) == {"stored": 1, "indexed": False}
    assert (await waiting("DELETE", "/v1/resources/a")).json == {"deleted": 1, "indexed": False}
    assert (await waiting("PUT", "/v1/indexes/cores", CORES)).refusal(503, "not_ready")
    assert not (await waiting.client.query("id == a", strategy="keyword"))["complete"]
