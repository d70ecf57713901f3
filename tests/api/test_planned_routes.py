"""Range indexes, rankings, totals and hints, as HTTP shows them."""

import pytest

from protocol import limits
from tests.processes import until

CORES = {
    "kind": "range",
    "attributes": [{"path": "cpu.cores", "min": 1, "max": 64, "scale": "log"}],
}


async def query(peer, **body):
    reply = await peer("POST", "/v1/query", body)
    assert reply.status == 200, reply.body
    return reply.json


async def test_a_range_index_is_defined_used_and_explained(ring):
    first, second, _ = ring
    (await second("POST", "/v1/query", {"where": "cpu.cores > 9", "strategy": "range"})).refusal(
        400, "bad_query"
    )
    assert (await first("PUT", "/v1/indexes/size", CORES)).status == 200

    async def answered():
        answer = await query(second, where="cpu.cores > 9", strategy="range", explain=True)
        return answer["complete"] and answer

    answer = await until(answered)
    assert [result["resource"]["cpu"]["cores"] for result in answer["results"]] == [10] * 3
    descent = answer["explain"]["descents"][-1]
    assert (descent["index"], descent["box"], descent["owners"]) == ("size", "cpu.cores > 9", 3)
    assert [(node["prefix"], node["leaf"]) for node in descent["nodes"]] == [("", True)]
    assert await second.client.index("size") == {"name": "size", "state": "ready", **CORES}

    async def views():
        found = [(await peer.client.status())["kautz"] for peer in ring]
        return (
            sum(view["tree_nodes"] for view in found) == 1
            and all(it["labels"] for it in found)
            and found
        )

    assert all(view["in"] and view["out"] for view in await until(views))


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ([], "field 'attributes'"),
        ([{"path": f"a{n}", "min": 0, "max": 1} for n in range(9)], "at most 8"),
        ([{"path": "a", "min": 1, "max": 1}], "'max' must be above 'min'"),
        ([{"path": "a", "min": -1e308, "max": 1e308}], "'max' must be above 'min'"),
        ([{"path": "a", "min": 0, "max": 1, "scale": "log"}], "'min' must be above 0"),
        ([{"path": "a", "min": "0", "max": 1}], "field 'attributes.0.min'"),
        ([{"path": "a..", "min": 0, "max": 1}], "field 'attributes.0.path': column 3"),
        ([{"path": "a", "min": 0, "max": 1}] * 2, "listed twice"),
    ],
)
async def test_a_bad_range_definition_is_refused(api, attributes, cause):
    reply = await api("PUT", "/v1/indexes/a", {"kind": "range", "attributes": attributes})
    assert cause in reply.refusal(400, "bad_request")


async def test_every_peer_gives_the_same_ranking(ring):
    for peer in ring:
        top = await query(peer, order_by="-cpu.cores", want=4, select=["id"])
        near = await query(peer, nearest={"cpu.cores": {"to": 3.4, "scale": 2}}, want=4)
        assert top["complete"] and [it["peer"] for it in top["results"]] == list("abca")
        assert [it["resource"]["cpu"]["cores"] for it in near["results"]] == [3, 3, 3, 4]
    in_url = await ring[0]("GET", "/v1/query?want=1&nearest=%7B%22cpu.cores%22:7%7D")
    assert in_url.json["results"][0]["resource"]["cpu"]["cores"] == 7


@pytest.mark.parametrize(
    ("route", "body", "code", "cause"),
    [
        ("query", {"order_by": "a", "nearest": {"a": 1}}, "bad_request", "not both"),
        ("query", {"order_by": "-"}, "bad_query", "order_by"),
        ("query", {"nearest": {}}, "bad_request", "field 'nearest'"),
        ("query", {"nearest": {"a": "1"}}, "bad_request", "field 'nearest.a'"),
        ("query", {"nearest": {"a": {"to": 1, "scale": 0}}}, "bad_request", "nearest.a.scale"),
        ("summary", {"group_by": "a.."}, "bad_query", "group_by"),
        ("summary", {"of": ["a"] * 9}, "bad_request", "at most 8"),
    ],
)
async def test_a_bad_ranking_or_summary_is_refused(api, route, body, code, cause):
    assert cause in (await api("POST", f"/v1/{route}", body)).refusal(400, code)


async def test_totals_by_group(ring):
    body = {"where": "cpu.cores > 8", "group_by": "site", "of": ["cpu.cores", "site"]}
    summary = (await ring[0]("POST", "/v1/summary", body)).json
    nothing = dict.fromkeys(("sum", "min", "max", "mean"))
    figures = {"cpu.cores": {"sum": 19, "min": 9, "max": 10, "mean": 9.5}, "site": nothing}
    assert summary["groups"] == [{"key": site, "count": 2, "of": figures} for site in "abc"]
    assert summary["complete"] and summary["stats"]["peers_asked"] == 3
    empty = (await ring[0]("GET", "/v1/summary?where=cpu.cores%3E99&of=cpu.cores")).json
    assert empty["groups"] == [{"key": None, "count": 0, "of": {"cpu.cores": nothing}}]


async def test_too_many_groups_make_a_summary_incomplete(api):
    rows = [{"id": str(n)} for n in range(limits.SUMMARY_GROUPS + 1)]
    await api("POST", "/v1/resources", rows)
    summary = (await api("POST", "/v1/summary", {"group_by": "id"})).json
    assert len(summary["groups"]) == limits.SUMMARY_GROUPS and not summary["complete"]
    assert "1,000 groups" in summary["gaps"][0]["message"]


async def test_an_empty_answer_says_what_is_likely_wrong(ring):
    asker, owner, _ = ring
    await owner.client.put("web", {"port": 80, "version": "3", "gpu": {"model": "A100"}, "no": []})
    for where, hints in {
        'port == "80"': [
            {
                "path": "port",
                "message": "port is only ever a number, and the test needs a string; "
                "try it without quotes",
            }
        ],
        "version >= 3": [
            {
                "path": "version",
                "message": "version is only ever a string, and the test needs a number; "
                "try it in quotes",
            }
        ],
        "gpu.model contains 100": [
            {
                "path": "gpu.model",
                "message": "gpu.model is only ever a string, and the test needs a list; "
                "try it in quotes",
            }
        ],
        "sitee == a and cpu.cores > 1": [
            {
                "path": "sitee",
                "message": "no resource has sitee; did you mean site?",
                "suggestion": "site",
            }
        ],
        "model matches A": [
            {
                "path": "model",
                "message": "no resource has model; did you mean gpu.model?",
                "suggestion": "gpu.model",
            }
        ],
        "exists(zzz)": [{"path": "zzz", "message": "no resource has zzz"}],
        "port == 81 and not exists(zzz)": None,
        "no contains x": None,
        "cpu.cores == 1 or sitee == a": None,
    }.items():
        answer = await query(asker, where=where)
        assert answer["complete"] and answer.get("hints") == hints


async def test_an_order_by_a_path_that_nobody_has_is_pointed_out(ring):
    answer = await query(ring[0], order_by="-cpu.coress", want=2)
    assert [hint["suggestion"] for hint in answer["hints"]] == ["cpu.cores"]
