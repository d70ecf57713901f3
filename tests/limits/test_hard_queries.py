"""The worst expressions on the worst records, and the largest answers, on real processes."""

import asyncio
import json
import random

import psutil

from protocol import limits

ROOM = limits.RESOURCE_BYTES - 100
# Too many states for RE2's automaton, which leaves it to step through each instruction.
SLOW_PATTERN = "text =~ '" + "a[ab]{990}" * 4 + "c'"
HARD_QUERIES = [
    {"where": SLOW_PATTERN},
    {"where": "||".join(["zeros=1"] * 1800)},
    {"where": "||".join(["blanks=~x"] * limits.PATTERNS)},
    {"select": [f"objects.k{n}" for n in range(limits.SELECT_PATHS)]},
]


def worst_records():
    return {
        "text": {"text": "".join(random.Random(1).choices("aaaaaaab", k=ROOM))},
        "zeros": {"zeros": [0] * (ROOM // 2)},
        "blanks": {"blanks": [""] * (ROOM // 3)},
        "objects": {"objects": [{}] * (ROOM // 3)},
    }


async def test_no_expression_stalls_a_peer(start_capped):
    owner, neighbour = await start_capped(2)
    for id, record in worst_records().items():
        await owner.client.put(id, record)
    threads = psutil.Process(owner.process.pid).num_threads
    threads_at_rest = threads()

    async def pester(query):
        for _ in range(2):
            status, _ = await neighbour.http("POST", "/v1/query", json=query | {"timeout_ms": 700})
            assert status == 200

    # The slow pattern is last: it keeps the thread to itself.
    for queries in (HARD_QUERIES[1:], HARD_QUERIES[:1] * 8):
        pestering = asyncio.gather(*map(pester, queries))
        while not pestering.done():
            assert await owner.http("GET", "/healthz") == (200, {"ok": True})
            assert threads() <= threads_at_rest + 2  # One may be ending as the next starts.
            await asyncio.wait([pestering], timeout=0.05)
        await pestering

    answer = await neighbour.client.query("id == zeros", select=["id"])
    assert (answer["complete"], len(answer["results"])) == (True, 1)
    assert "ringseek_evictions_total 0.0" in await neighbour.metrics()
    assert await owner.stop() == 0


async def test_wide_records_and_large_answers_cross_peers(start_capped):
    owner, asker = await start_capped(2)
    wide = {"id": "wide"} | {f"attribute{n}": f"value {n}" for n in range(1000)}
    await owner.client.put("wide", wide)
    rows = (b'{"id": %d}' % n for n in range(limits.RESULTS))
    await owner.client.upload(b"\n".join(rows))

    answer = await asker.client.query("attribute999 == 'value 999'", timeout_ms=60_000)
    assert [result["resource"] for result in answer["results"]] == [wide]

    answer = await asker.client.query(timeout_ms=60_000)
    assert (answer["complete"], len(answer["results"])) == (False, limits.RESULTS)
    assert len({result["id"] for result in answer["results"]}) == limits.RESULTS
    assert "100,000 results" in json.dumps(answer["gaps"])
