"""Load, scan, restart and stream many resources on one of four real peers, with mutual TLS.

Run it from the checkout, on Linux: .venv/bin/python -m scripts.bench.data
Every answer is checked. One that is wrong or incomplete ends the run, and so does a suspicion.
"""

import asyncio
import json
import random
import re
import statistics
import tempfile
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, Final

import aiohttp
import click
import psutil

from protocol.limits import KIB, MIB
from ringseek import RingseekError
from scripts.bench.gauges import cpu_seconds, hardware, markdown, secret_flag
from tests.processes import Fleet, Peer, until

PEERS: Final = 4
SPAN: Final = 1_000_000
"""Of both numbers of a record."""
RANGE_INDEX: Final = {
    "kind": "range",
    "attributes": [{"path": path, "min": 0, "max": SPAN} for path in ("x", "y")],
}
SITES: Final = ("lyon", "nancy", "lille", "rennes", "nantes", "sophia", "grenoble", "toulouse")
SAMPLES: Final = 25
SCANS: Final = 5
PATTERN: Final = "^r-[0-9]*777$"
PROBE_PAUSE_S: Final = 0.05
PATIENCE_S: Final = 120

Record = dict[str, Any]
Figures = dict[str, str]


def make_records(count: int) -> list[Record]:
    """Each has a unique id, three pairs that it shares, and a point of its own."""
    rng = random.Random(0)
    return [
        {
            "id": f"r-{n}",
            "site": rng.choice(SITES),
            "role": rng.choice(("web", "db", "cache")),
            "up": rng.random() < 0.9,
            "x": x,
            "y": rng.randrange(SPAN),
        }
        for n, x in enumerate(rng.sample(range(SPAN), count))
    ]


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise click.ClickException(otherwise)


def by_id(records: Iterable[Record]) -> list[Record]:
    return sorted(records, key=lambda record: record["id"])


def cpu_s(peers: Iterable[Peer]) -> float:
    return sum(cpu_seconds(peer.process.pid) for peer in peers)


def resident_mib(peer: Peer) -> float:
    return psutil.Process(peer.process.pid).memory_info().rss / MIB


def peak_mib(peer: Peer) -> float:
    status = Path(f"/proc/{peer.process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * KIB / MIB


def reset_peak(peer: Peer) -> float:
    Path(f"/proc/{peer.process.pid}/clear_refs").write_text("5")
    return peak_mib(peer)


@asynccontextmanager
async def probing(peers: Sequence[Peer]) -> AsyncIterator[list[float]]:
    """Gathers how long each `/healthz` took. It waits for the same loop as a ping does."""
    waits: list[float] = []
    over = False

    async def probe(session: aiohttp.ClientSession, peer: Peer) -> None:
        while not over:
            began = time.monotonic()
            async with session.get(f"{peer.url}/healthz", raise_for_status=True) as response:
                await response.read()
            waits.append(time.monotonic() - began)
            await asyncio.sleep(PROBE_PAUSE_S)

    async with aiohttp.ClientSession() as session:
        probes = asyncio.gather(*(probe(session, peer) for peer in peers))
        try:
            yield waits
        finally:
            over = True
            await probes


def worst(waits: Sequence[float]) -> str:
    return f"{max(waits) * 1000:.0f}"


class Trial:
    """One fleet, in which one peer owns all the records and another asks."""

    def __init__(self, fleet: Fleet, records: list[Record], *, ranged: bool) -> None:
        self.fleet = fleet
        self.asker, self.owner = fleet.peers[0], fleet.peers[-1]
        self.records = records
        self.ranged = ranged

    async def run(self) -> Figures:
        if self.ranged:
            await self.asker.client.define_index("xy", RANGE_INDEX)
        for peer in self.fleet.peers:
            await self.warm(peer)
        # Streaming comes after the restart, or it could hide in memory that the load has freed.
        figures = await self.load() | await self.scan()
        for peer in self.fleet.peers:
            trusting = "ringseek_suspicions_total 0.0" in await peer.metrics()
            require(trusting, f"{peer.name} suspected a peer during the load or the scans")
        figures |= await self.restart() | await self.stream()
        events = [event["event"] for peer in self.fleet.peers for event in peer.events()]
        require("evicted a peer" not in events, "a peer was evicted")
        return figures

    async def warm(self, peer: Peer) -> None:
        async def is_warm() -> bool:
            ready = all(index["state"] == "ready" for index in await peer.client.indexes())
            return ready and (await peer.client.query("id == host", strategy="keyword"))["complete"]

        await until(is_warm, f"the indexes of {peer.name}", PATIENCE_S)

    async def check(self, where: str, strategy: str, expected: Iterable[Record]) -> None:
        answer = await self.asker.client.query(where, strategy=strategy)
        require(answer["complete"], f"{where} is incomplete by {strategy}: {answer['gaps']}")
        found = [result["resource"] for result in answer["results"]]
        require(by_id(found) == by_id(expected), f"{where} is wrong by {strategy}")

    async def check_indexes(self) -> None:
        """Each query is so narrow that only its record's own entry leads to the owner."""
        for record in random.Random(1).sample(self.records, SAMPLES):
            pair = f"id == {record['id']}"
            await self.check(pair, "keyword", [record])
            if self.ranged:
                point = f"x == {record['x']} and y == {record['y']}"
                await self.check(f"{pair} and {point}", "range", [record])

    async def settle(self) -> None:
        """Wait until the fleet is idle, and holds an entry for each id and each point."""
        peers, count = self.fleet.peers, len(self.records)
        give_up_at = time.monotonic() + PATIENCE_S
        while True:
            before = cpu_s(peers)
            await asyncio.sleep(0.5)
            spent_s = cpu_s(peers) - before
            statuses = [await peer.client.status() for peer in peers]
            entries = sum(status["keywords"]["entries"] for status in statuses)
            points = sum(status["kautz"]["points"] for status in statuses)
            if spent_s < 0.1 and count < entries < 2 * count and points == count * self.ranged:
                return
            require(
                time.monotonic() < give_up_at,
                f"the indexes of {count:,} records did not settle: {entries:,} entries, "
                f"{points:,} points, and {spent_s:.2f} s of CPU in the last half second",
            )

    async def messages(self) -> int:
        statuses = [await peer.client.status() for peer in self.fleet.peers]
        return sum(status["counters"]["messages_sent"] for status in statuses)

    async def load(self) -> Figures:
        peers, owner = self.fleet.peers, self.owner
        body = "\n".join(map(json.dumps, self.records)).encode()
        empty_mib, others_mib = reset_peak(owner), sum(map(resident_mib, peers[:-1]))
        messages, owners_s, fleets_s = await self.messages(), cpu_s([owner]), cpu_s(peers)
        async with probing(peers) as waits:
            began = time.monotonic()
            stored = await owner.client.upload(body)
            load_s = time.monotonic() - began
            require(stored == {"stored": len(self.records), "indexed": True}, f"it said {stored}")
            await self.check_indexes()
            await self.settle()
        return {
            "Load, until every index has it (s)": f"{load_s:.2f}",
            "Load: records a second": f"{len(self.records) / load_s:,.0f}",
            "Load: CPU until idle, owner / fleet (s)": (
                f"{cpu_s([owner]) - owners_s:.1f} / {cpu_s(peers) - fleets_s:.1f}"
            ),
            "Load: messages until idle": f"{await self.messages() - messages:,}",
            "Load: slowest `/healthz` of any peer (ms)": worst(waits),
            "Memory of the owner: empty / loaded / peak (MiB)": (
                f"{empty_mib:.0f} / {resident_mib(owner):.0f} / {peak_mib(owner):.0f}"
            ),
            "Memory: rise of the other three together (MiB)": (
                f"{sum(map(resident_mib, peers[:-1])) - others_mib:.0f}"
            ),
        }

    async def scan(self) -> Figures:
        expected = [record for record in self.records if re.search(PATTERN, record["id"])]
        times = []
        async with probing([self.owner]) as waits:
            for _ in range(SCANS):
                began = time.monotonic()
                await self.check(f'id matches "{PATTERN}"', "auto", expected)
                times.append(time.monotonic() - began)
        return {
            "Scan with a pattern, median (ms)": f"{statistics.median(times) * 1000:.0f}",
            "Scan: slowest `/healthz` of the owner (ms)": worst(waits),
        }

    async def restart(self) -> Figures:
        owner, last = self.owner, self.records[-1]

        async def is_ready() -> bool:
            return (await owner.http("GET", "/readyz"))[0] == 200

        require(await owner.stop() == 0, "the owner did not stop cleanly")
        began = time.monotonic()
        await owner.restart(f"--join={self.asker.address}")
        await until(is_ready, "the owner to be ready", PATIENCE_S)
        await self.check(f"x == {last['x']}", "broadcast", [last])
        ready_s = time.monotonic() - began
        await self.warm(self.asker)
        indexed_s = time.monotonic() - began
        await self.check_indexes()
        await self.settle()
        return {
            "Restart, until ready and complete (s)": f"{ready_s:.2f}",
            "Restart, until every index has it (s)": f"{indexed_s:.2f}",
        }

    async def stream(self) -> Figures:
        asker, owner = self.asker, self.owner
        askers_mib, owners_mib = reset_peak(asker), reset_peak(owner)
        began = time.monotonic()
        *results, last = [
            line async for line in asker.client.stream("x >= 0", timeout_ms=PATIENCE_S * 1000)
        ]
        stream_s = time.monotonic() - began
        require(last["end"]["complete"], f"the stream is incomplete: {last['end']['gaps']}")
        found = [line["result"]["resource"] for line in results]
        require(by_id(found) == by_id(self.records), "the stream is wrong")
        return {
            "Stream all through another peer (s)": f"{stream_s:.2f}",
            "Stream: rise in peak memory, asker / owner (MiB)": (
                f"{peak_mib(asker) - askers_mib:.1f} / {peak_mib(owner) - owners_mib:.1f}"
            ),
        }


async def measure(directory: Path, size: int, *, ranged: bool) -> Figures:
    async with Fleet(directory) as fleet:
        await fleet.start(PEERS, secret_flag(directory))
        try:
            return await Trial(fleet, make_records(size), ranged=ranged).run()
        except RingseekError as error:
            raise click.ClickException(str(error)) from None


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option(
    "--size", "sizes", type=click.IntRange(min=1000), multiple=True, default=(10_000, 100_000)
)
@click.option(
    "--index",
    "indexes",
    type=click.Choice(("keyword", "range")),
    multiple=True,
    default=("keyword", "range"),
    help="`range` adds a range index to the keyword index.",
)
def main(sizes: Sequence[int], indexes: Sequence[str]) -> None:
    columns = {}
    for index in indexes:
        for size in sizes:
            with tempfile.TemporaryDirectory() as directory:
                trial = measure(Path(directory), size, ranged=index == "range")
                columns[f"{size:,}" + ", range index" * (index == "range")] = asyncio.run(trial)
    titles = next(iter(columns.values()))
    rows = [[title, *(figures[title] for figures in columns.values())] for title in titles]
    click.echo(f"On {hardware()}\n\n{markdown(['Resources', *columns], rows)}")


if __name__ == "__main__":
    main()
