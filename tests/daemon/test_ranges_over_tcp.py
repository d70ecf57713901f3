"""Two real inventories over forty-eight peers on real sockets, in this process."""

import csv
import math
import random

import uvloop

from peer.tuning import Tuning
from protocol.axes import Axis
from protocol.digests.totals import Tally
from protocol.query import Target, parse_path, values_at
from protocol.ranges import range_spec
from tests.daemon.test_keywords_over_tcp import read_machines, store
from tests.processes import until
from tests.search.test_over_tcp import PEERS, tcp_ring
from tests.shared_data import DATA, needs_data
from tests.simulated import ask

# Long timeouts, so that a busy test machine is not taken for a fault and repaired.
TUNING = Tuning(leaf_size=4, patience_s=3, suspicion_s=60, least_hop_s=0.05)
INDEXES = {
    "alibaba": {"cpu_milli": (0, 100_000), "memory_mib": (16_384, 2**20, "log"), "gpu": (0, 8)},
    "grid5000": {
        "architecture.nb_cores": (1, 1024, "log"),
        "main_memory.ram_size": (2**33, 2**41, "log"),
        "storage_devices.size": (0, 4e12),
    },
}
BOXES = 100
"""For each inventory."""


def read_alibaba():
    with (DATA / "alibaba" / "openb_node_list_all_node.csv").open(newline="") as file:
        return [
            {"id": row["sn"]} | {name: int(row[name]) for name in INDEXES["alibaba"]}
            for row in csv.DictReader(file)
        ]


def draw_box(rng, paths, machines):
    """Its bounds are values that occur, so that open and closed ones differ."""
    tests = []
    for path in rng.sample(paths, rng.randint(1, 3)):
        ends = [
            rng.choice(values_at(it, parse_path(path)) or [0]) for it in rng.sample(machines, 2)
        ]
        low, high = sorted(ends, reverse=rng.random() < 0.15)
        sides = [
            f"{path} {rng.choice(('>', '>='))} {low}",
            f"{path} {rng.choice(('<', '<='))} {high}",
        ]
        tests += rng.sample(sides, rng.choice((1, 2, 2)))
    return " and ".join(tests)


async def complete_answer(asker, where, strategy, question=(), **fields):
    async def attempt():
        answer = await ask(
            asker, where, ["id"], question, strategy=strategy, timeout_s=60, **fields
        )
        return answer.complete and answer

    return await until(attempt, f"a complete answer to {where}")


async def check_cores_per_site(asker, machines):
    question = {"group_by": ("site",), "of": (("architecture", "nb_cores"),)}
    answer = await complete_answer(asker, "exists(site)", "broadcast", question, subject="summary")
    cores = {}
    for machine in machines:
        cores[machine["site"]] = cores.get(machine["site"], 0) + machine["architecture"]["nb_cores"]
    assert {key: Tally.of(figures).sum for key, _, [figures] in answer.digest.groups} == cores


async def check_nearest(asker, machines, cpu, memory):
    def distance(machine):
        return math.hypot(
            (machine["cpu_milli"] - cpu) / 1000, (machine["memory_mib"] - memory) / 4096
        )

    nearest = [it["id"] for it in sorted(machines, key=lambda it: (distance(it), it["id"]))[:5]]
    targets = (
        Target(path=("cpu_milli",), to=cpu, scale=1000),
        Target(path=("memory_mib",), to=memory, scale=4096),
    )
    for strategy in ("range", "broadcast", "auto"):
        answer = await complete_answer(asker, None, strategy, {"nearest": targets}, want=5)
        assert [result.id for result in answer.results] == nearest


@needs_data
def test_range_answers_equal_broadcast_answers():
    rng, inventories = random.Random(0), {"alibaba": read_alibaba(), "grid5000": read_machines()}
    assert [len(machines) for machines in inventories.values()] == [1523, 939]

    async def scenario():
        async with tcp_ring(PEERS, TUNING) as (nodes, _):
            # The first answer waits out the merges of the start.
            assert (await ask(nodes[0], timeout_s=60)).complete
            for n, node in enumerate(nodes):
                await store(node, *(it for some in inventories.values() for it in some[n::PEERS]))
            for name, axes in INDEXES.items():
                spec = range_spec([Axis(parse_path(path), *it) for path, it in axes.items()])
                await nodes[5].indexes.define(name, spec)
            await until(lambda: all(sum(r for _, r in n.indexes.definitions()) == 2 for n in nodes))

            sizes = []
            for name, machines in inventories.items():
                for _ in range(BOXES):
                    asker, where = rng.choice(nodes), draw_box(rng, list(INDEXES[name]), machines)
                    answers = [
                        await complete_answer(asker, where, it) for it in ("range", "broadcast")
                    ]
                    ours, theirs = (sorted((r.id, r.owner) for r in it.results) for it in answers)
                    assert ours == theirs, where
                    sizes.append(len(ours))
            assert sizes.count(0) > 20 and sum(size > 100 for size in sizes) > 20
            assert sum(len(node.ranges.forest.nodes) for node in nodes) > 50

            await check_cores_per_site(nodes[0], inventories["grid5000"])
            for cpu, memory in (48_000, 200_000), (100_000, 500_000), (1, 1):
                await check_nearest(rng.choice(nodes), inventories["alibaba"], cpu, memory)

    uvloop.run(scenario())
