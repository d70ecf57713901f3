"""Rankings, totals, hints and range indexes, from the command line to a ring of real peers."""

import json
import shlex

from tests.cli.in_process import run
from tests.processes import free_port

GIB = 2**30


def rows(ran):
    assert ran.status == 0, ran
    return [line.split() for line in ran.out.splitlines()]


async def test_a_ranking_keeps_its_order_and_shows_its_attributes_first(ring):
    for peer, gib in zip(ring, (60, 128, 66), strict=True):
        await peer.client.put(f"m{gib}", {"a": 0, "memory": gib * GIB, "cores": gib // 4})
    greatest = rows(await run(ring[0], "query", "--order-by", "-memory", "--want=3"))
    assert greatest[0][:3] == ["id", "peer", "memory"]
    assert [row[0] for row in greatest[1:]] == ["m128", "m66", "m60"]
    for axes, expected in [
        ("cores=15,memory=64GiB", ["m66", "m60"]),
        ("cores=15,memory=64GiB/16GiB", ["m60", "m66"]),
    ]:
        nearest = await run(ring[0], "query", f"--nearest={axes}", "--want=2", "--format=csv")
        assert [line.split(",")[0] for line in nearest.out.split()[1:]] == expected


async def test_totals_by_group(ring):
    await ring[0].client.put("elsewhere", {"cpu": {"cores": "many"}})
    grouped = await run(ring[1], "summary", "site != c", "--group-by=site", "--of=cpu.cores")
    header, *groups = rows(grouped)
    assert header == ["site", "count", *(f"{f}(cpu.cores)" for f in ("sum", "min", "max", "mean"))]
    figures = ["10", "55", "1", "10", "5.5"]
    assert sorted(groups) == [["-", "1", *"----"], ["a", *figures], ["b", *figures]]
    assert grouped.err.startswith("3 groups, complete")
    assert rows(await run(ring[1], "summary", "--format=csv")) == [["count"], ["31"]]
    answer = json.loads((await run(ring[1], "summary", "--of=cpu.cores", "--json")).out)
    assert answer["groups"] == (await ring[2].client.summary(of=["cpu.cores"]))["groups"]


async def test_an_empty_answer_prints_its_hint(ring):
    ran = await run(ring[0], "query", "sitee == a")
    (hint,) = (await ring[1].client.query("sitee == a"))["hints"]
    assert (ran.status, ran.out, hint["suggestion"]) == (0, "", "site")
    assert f"hint: {hint['message']}" in ran.err


async def test_a_range_index_is_proposed_added_and_explained(ring):
    peer = ring[0]
    for n in range(8):
        await peer.client.put(f"m{n}", {"total memory": 2**n * GIB})
    attributes = ["cpu.cores", '["total memory"]']
    proposed = await run(peer, "index", "propose", *attributes)
    assert rows(proposed)[1] == ["cpu.cores", "1", "5.5", "10", "cpu.cores=0..13"]
    assert await peer.client.indexes() == []

    printed = shlex.split(proposed.err.partition("ringseek ")[2])
    assert rows(await run(peer, *printed))[1][-1] == "ready"
    assert rows(await run(peer, "index", "add", "same", "--range", *attributes))[1][-1] == "ready"
    expected = [
        {"path": "cpu.cores", "min": 0, "max": 13, "scale": "linear"},
        {"path": '["total memory"]', "min": GIB / 2, "max": 256 * GIB, "scale": "log"},
    ]
    assert [each["attributes"] for each in await peer.client.indexes()] == [expected] * 2

    ran = await run(peer, "query", "cpu.cores > 9", "--strategy=range", "--explain")
    assert [row[0] for row in rows(ran)[1:]] == ["a10", "b10", "c10"]
    assert all(word in ran.err for word in ("index ", "visited", "pruned", "  probe ", "  leaf "))
    labels = (await peer.client.status())["kautz"]["labels"]
    assert ["kautz", "labels", *", ".join(labels).split()] in rows(await run(peer, "status"))


async def test_nothing_is_proposed_from_part_of_the_fleet(start_api):
    waiting = await start_api("waiting", [f"127.0.0.1:{free_port()}"])
    await waiting.client.put("m", {"cores": 8})
    ran = await run(waiting, "index", "propose", "cores", "--timeout-ms=100")
    assert (ran.status, ran.out) == (3, "")
    assert (await run(waiting, "summary", "--timeout-ms=100")).status == 3


async def test_mistakes_are_named(api):
    for line, status, cause in [
        ("query --nearest cores", 2, "PATH=NUMBER"),
        ("query --nearest cores=8gb", 2, "units"),
        ("query --nearest cores=8/0 --want 1", 2, "scale"),
        ("query --nearest a=1,a=2", 2, "twice"),
        ("query --nearest a=1 --order-by a", 2, "not both"),
        ("query --order-by a..b --want 1", 2, "order_by"),
        ("summary --of a..b", 2, "column"),
        ("index add size cores=1..8", 2, "--range"),
        ("index add size --range a=1..2 a", 2, "each once"),
        ("index add size --range cores", 1, "no resource has a number at cores"),
    ]:
        ran = await run(api, *line.split())
        assert (ran.status, ran.out) == (status, ""), line
        assert cause in ran.err
