"""A real inventory over forty-eight peers on real sockets, in this process."""

import json
import random

import uvloop

from peer.resources.record import make_record
from peer.tuning import Tuning
from protocol.keywords import spec_of
from tests.processes import until
from tests.search.test_over_tcp import PEERS, evaluations, tcp_ring
from tests.shared_data import DATA, needs_data
from tests.simulated import ask

# Long timeouts, so that a busy test machine is not taken for a fault and repaired.
TUNING = Tuning(ring_threshold=100, patience_s=20, suspicion_s=60, least_hop_s=0.05)


def read_machines():
    files = sorted((DATA / "grid5000").glob("*.jsonl"))
    return [json.loads(line) for file in files for line in file.read_text().splitlines()]


def expressions_about(one, other):
    model = json.dumps(one["processor"]["model"])
    return [
        f'id == "{one["id"]}"',
        f'cluster == "{one["cluster"]}"',
        f"site == {one['site']} and exotic == {json.dumps(other['exotic'])}",
        f'cluster == "{one["cluster"]}" and architecture.nb_cores >= 32',
        f'uid in ["{one["uid"]}", "{other["uid"]}", nowhere-1]',
        f'id == "{one["id"]}" or cluster == "{other["cluster"]}"',
        f"processor.model == {model}",
    ]


async def store(node, *documents):
    records = [make_record(document["id"], document) for document in documents]
    await node.catalog.put(records)
    assert await node.indexes.indexed(records)


async def agreed(asker, where):
    """The ids that match, once the index and a broadcast have given the same."""
    found = []
    for strategy in ("keyword", "broadcast"):
        answer = await ask(asker, where, ["id"], strategy=strategy, timeout_s=60)
        assert answer.complete, (where, strategy, answer.gaps)
        found.append(sorted((result.id, result.owner.name) for result in answer.results))
    assert found[0] == found[1], where
    return [id for id, _ in found[0]]


async def check_writes_show_at_once(owner, asker):
    await store(owner, {"id": "new", "cluster": "before", "processor": {"model": "Z80"}})
    for where in ("id == new", "cluster == before", "processor.model == Z80"):
        assert await agreed(asker, where) == ["new"]
    await store(owner, {"id": "new", "cluster": "after"})
    assert await agreed(asker, "cluster == after") == ["new"]
    assert await agreed(asker, "cluster == before or processor.model == Z80") == []
    assert await owner.catalog.delete("new") and await owner.indexes.indexed(())
    assert await agreed(asker, "id == new or cluster == after") == []


async def check_only_the_owner_evaluates(nodes, asker, owner, id):
    before = evaluations(nodes)
    answer = await ask(asker, f'id == "{id}"', timeout_s=60)
    assert (answer.strategy, answer.complete, answer.owners) == ("keyword", True, [owner.me.name])
    each = [now - then for now, then in zip(evaluations(nodes), before, strict=True)]
    assert each == [int(node is owner) for node in nodes]


@needs_data
def test_keyword_answers_equal_broadcast_answers():
    rng, machines = random.Random(0), read_machines()

    async def scenario():
        async with tcp_ring(PEERS, TUNING) as (nodes, _):
            # The first answer waits out the merges of the start.
            assert (await ask(nodes[0], timeout_s=60)).complete
            for n, node in enumerate(nodes):
                await store(node, *machines[n::PEERS])
            await nodes[5].indexes.define("processors", spec_of(("processor", "model")))
            await until(lambda: all(any(r for _, r in n.indexes.definitions()) for n in nodes))
            await until(lambda: {"id", "uid"} <= {k for n in nodes for k in n.keywords.ring_names})

            for _ in range(8):
                for where in expressions_about(*rng.sample(machines, 2)):
                    await agreed(rng.choice(nodes), where)
            assert await agreed(nodes[0], "unheard_of == anything") == []
            for _ in range(3):
                await check_writes_show_at_once(*rng.sample(nodes, 2))
            for n in rng.sample(range(len(machines)), 10):
                asker, owner = rng.choice(nodes), nodes[n % PEERS]
                await check_only_the_owner_evaluates(nodes, asker, owner, machines[n]["id"])

    uvloop.run(scenario())
