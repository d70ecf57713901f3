"""Soak a dozen real peers, under mutual TLS, in writes, queries and faults.

Run it from the checkout: .venv/bin/python -m scripts.bench.soak --minutes 15
Every answer is checked. Half the peers are never restarted, and must not grow once warmed up.
"""

import asyncio
import contextlib
import itertools
import math
import random
import signal
import tempfile
from collections import Counter
from collections.abc import Callable, Coroutine, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean, median
from time import monotonic
from typing import Final, NamedTuple

import click
import psutil
from prometheus_client.parser import text_string_to_metric_families

from peer.sim.inquiry import Inquiry, draw_document, draw_inquiry
from ringseek import Answer, ApiError, Client, IndexDefinition, QueryOptions, RingseekError
from scripts.bench.gauges import markdown, secret_flag
from tests.processes import Fleet, Peer, until
from tests.soak.ledger import Asked, Ledger, Slot, Write

_PEERS: Final = 12
_WATCHED: Final = 6
_SLOTS: Final = 25
_WRITES_A_SECOND: Final = 6
_QUERIES_A_SECOND: Final = 8
_BETWEEN_FAULTS_S: Final = 8.0
_SAMPLE_S: Final = 2.0
_LEAST_COMPLETE: Final = 0.5
"""Of each kind of answer. Below this, too little was checked."""
_MANNERS: Final = ("auto", "dynamic", "dq-dht", "broadcast", "keyword", "range", "summary")
_FLAGS: Final = ("--no-host-facts", "--leaf-size=16", "--ring-threshold=100")
"""Small enough for so few resources to make a tree, and keyword rings."""
_INDEXES: Final[dict[str, IndexDefinition]] = {
    "rows": {"kind": "keyword", "path": "rack.row"},
    "sizes": {"kind": "range", "attributes": [{"path": "size", "min": 0, "max": 100}]},
}


class Usage(NamedTuple):
    memory_mib: float
    descriptors: float
    tasks: float


_ALLOWED: Final = Usage(memory_mib=2, descriptors=8, tasks=12)
"""From the second third to the last. Tree nodes and seats move about, with tasks of their own."""


class Load:
    """Writes and queries, each to a peer that nothing is being done to."""

    def __init__(self, rng: random.Random) -> None:
        self.well_since: dict[Peer, float] = {}
        self.writes = 0
        self.answers = Counter[tuple[str, bool]]()
        """By manner, and by whether they were complete."""
        self.failures = 0
        self._rng = rng
        self._ledger = Ledger()
        self._writing: set[Slot] = set()
        self._written = self._asked = 0

    def fail(self, failure: str) -> None:
        click.echo(failure, err=True)
        self.failures += 1

    def _well_from(self, began: float) -> list[Peer]:
        return [peer for peer, since in self.well_since.items() if since <= began]

    @contextlib.contextmanager
    def _calling(self, peer: Peer) -> Iterator[None]:
        began = monotonic()
        try:
            yield
        except RingseekError as error:
            if peer in self._well_from(began):
                self.fail(f"{peer.name} is healthy, but a request failed: {error}")

    async def write(self) -> None:
        await self._write(self._rng.choice(list(self.well_since)), self._rng.randrange(_SLOTS))

    async def stock(self, peer: Peer) -> None:
        """So that the number of resources does not grow with the run."""
        for number in range(_SLOTS):
            await self._write(peer, number)

    async def _write(self, peer: Peer, number: int) -> None:
        rng, slot = self._rng, Slot(peer.name, f"r{number}")
        if slot in self._writing:
            return
        self._writing.add(slot)
        self._written += 1
        document = {"id": slot.id} | draw_document(rng, self._written, str(slot), odd_share=0.05)
        ttl_s = rng.uniform(1, 30) if rng.random() < 0.15 else None
        with self._calling(peer):
            if rng.random() < 0.15:
                self._ledger.begin(slot, Write(None, monotonic()))
                await peer.client.delete(slot.id)
                indexed = False
            else:
                self._ledger.begin(slot, Write(document, monotonic(), ttl_s or math.inf))
                indexed = (await peer.client.put(slot.id, document, ttl_s=ttl_s))["indexed"]
            self._ledger.acknowledge(slot, monotonic(), indexed=indexed)
            self.writes += 1
        self._writing.remove(slot)

    async def query(self) -> None:
        manner = self._rng.choice(_MANNERS)
        while True:
            asker = self._rng.choice(list(self.well_since))
            with self._calling(asker):
                try:
                    await self._ask(asker, self._draw_inquiry(), manner)
                except ApiError as error:
                    if error.code != "bad_query" or manner not in ("keyword", "range"):
                        raise
                    continue  # Until there is one that suits the index.
            return

    def _draw_inquiry(self) -> Inquiry:
        """With a test that everything passes, so that no peer has seen the expression before."""
        self._asked += 1
        inquiry = draw_inquiry(self._rng, self._written)
        tests = [f"({inquiry.where})"] * bool(inquiry.where) + [f"name != q{self._asked}"]
        return replace(inquiry, where=" and ".join(tests), totals=False)

    async def _ask(self, asker: Peer, inquiry: Inquiry, manner: str) -> None:
        began = monotonic()

        def asked() -> Asked:
            # An asker that was frozen meanwhile may have been in nobody's ring.
            well = self._well_from(began)
            present = {peer.name for peer in well if asker in well}
            return Asked(inquiry, began, monotonic(), present)

        if manner == "summary":
            answer = await asker.client.summary(inquiry.where, group_by="at.slot", of=["size"])
            flaw = self._ledger.flaw_in_summary(asked(), answer)
        else:
            answer = await _search(asker.client, inquiry, manner, stream=self._rng.random() < 0.25)
            flaw = self._ledger.flaw_in_answer(asked(), answer)
        self.answers[manner, answer["complete"]] += 1
        if flaw:
            lost = [peer["name"] for peer in answer["unreachable"]]
            self.fail(f"{asker.name}'s answer to {inquiry} ({manner}) {flaw}; unreachable: {lost}")


async def _search(client: Client, inquiry: Inquiry, strategy: str, *, stream: bool) -> Answer:
    options: QueryOptions = {"want": inquiry.want, "strategy": strategy}
    if order := inquiry.order_by:
        options["order_by"] = "-size" if order.descending else "size"
    if inquiry.nearest:
        options["nearest"] = {"size": inquiry.nearest[0].to}
    if not stream:
        return await client.query(inquiry.where, **options)
    *lines, last = [line async for line in client.stream(inquiry.where, **options)]
    return {"results": [line["result"] for line in lines], **last["end"]}


class Churn:
    """One fault at a time, to one or two peers. The next waits until the ring is whole again."""

    def __init__(self, fleet: Fleet, load: Load, spared: list[Peer], rng: random.Random) -> None:
        self.faults = Counter[str]()
        self._fleet = fleet
        self._load = load
        self._spared = spared
        self._rng = rng

    async def run(self, end: float) -> None:
        rng, well_since = self._rng, self._load.well_since
        kinds = itertools.cycle((self._kill, self._freeze, self._stop, self._replace))
        while monotonic() + _BETWEEN_FAULTS_S < end:
            await asyncio.sleep(_BETWEEN_FAULTS_S)
            exposed = [peer for peer in well_since if peer not in self._spared]
            victims, fault = rng.sample(exposed, rng.choice((1, 1, 2))), next(kinds)
            for peer in victims:
                del well_since[peer]
            back = await asyncio.gather(*map(fault, victims))
            await self._fleet.whole()
            well_since |= dict.fromkeys(back, monotonic())
            for peer in back:
                if peer not in victims:
                    await self._load.stock(peer)

    async def _stay_away(self) -> None:
        """Too briefly to be evicted for silence, or long enough."""
        await asyncio.sleep(self._rng.choice((1, 9)))

    async def _freeze(self, peer: Peer) -> Peer:
        self.faults["frozen"] += 1
        peer.send_signal(signal.SIGSTOP)
        await self._stay_away()
        peer.send_signal(signal.SIGCONT)
        return peer

    async def _kill(self, peer: Peer) -> Peer:
        self.faults["killed"] += 1
        await peer.kill()
        return await self._restart(peer)

    async def _stop(self, peer: Peer) -> Peer:
        self.faults["stopped"] += 1
        if status := await peer.stop():
            self._load.fail(f"{peer.name} was asked to stop, and exited with {status}")
        return await self._restart(peer)

    async def _restart(self, peer: Peer) -> Peer:
        await self._stay_away()
        await peer.restart()
        return peer

    async def _replace(self, peer: Peer) -> Peer:
        self.faults["replaced"] += 1
        await peer.stop(self._rng.choice((signal.SIGKILL, signal.SIGTERM)))
        heir = self._fleet.spawn(*peer.flags)
        await heir.listening()
        return heir


async def _usage(peer: Peer) -> Usage:
    families = text_string_to_metric_families(await peer.metrics())
    [tasks] = next(family.samples for family in families if family.name == "ringseek_tasks")
    process = psutil.Process(peer.process.pid)
    return Usage(process.memory_info().rss / 2**20, process.num_fds(), tasks.value)


def _cpu_s(fleet: Fleet) -> float:
    """Of this process and of all its peers, living or dead."""
    processes = [psutil.Process(), *(psutil.Process(peer.process.pid) for peer in fleet.living)]
    return sum(sum(process.cpu_times()[:4]) for process in processes)


async def _start(fleet: Fleet) -> list[Peer]:
    peers: list[Peer] = await fleet.start(_PEERS, secret_flag(fleet.directory), *_FLAGS)
    client = peers[0].client

    async def indexes_are_ready() -> bool:
        return all(index["state"] == "ready" for index in await client.indexes())

    for name, definition in _INDEXES.items():
        await client.define_index(name, definition)
    await until(indexes_are_ready, "the indexes")
    return peers


async def soak(directory: Path, minutes: float, seed: int) -> list[str]:
    """Prints the report, and returns the failures."""
    async with Fleet(directory) as fleet:
        peers = await _start(fleet)
        watched, load = peers[:_WATCHED], Load(random.Random(f"load {seed}"))
        churn = Churn(fleet, load, watched, random.Random(f"churn {seed}"))
        load.well_since = dict.fromkeys(peers, monotonic())
        await asyncio.gather(*map(load.stock, peers))
        samples: dict[str, list[Usage]] = {peer.name: [] for peer in watched}
        began, cpu_s = monotonic(), _cpu_s(fleet)
        end = began + 60 * minutes

        async def sample() -> None:
            for peer in watched:
                samples[peer.name].append(await _usage(peer))

        async def every(seconds: float, act: Callable[[], Coroutine[None, None, None]]) -> None:
            while monotonic() < end:
                group.create_task(act())
                await asyncio.sleep(seconds)

        async with asyncio.TaskGroup() as group:
            group.create_task(every(1 / _WRITES_A_SECOND, load.write))
            group.create_task(every(1 / _QUERIES_A_SECOND, load.query))
            group.create_task(every(_SAMPLE_S, sample))
            group.create_task(churn.run(end))
        cores = (_cpu_s(fleet) - cpu_s) / (monotonic() - began)

    faults = ", ".join(f"{count} {kind}" for kind, count in churn.faults.items())
    print(f"{minutes:g} minutes on {cores:.2f} cores: {load.writes:,} writes; peers {faults}.\n")
    wrong = [f"{load.failures} wrong answers or other faults, listed above"] * bool(load.failures)
    return [*wrong, *report_answers(load.answers), *report_growth(samples)]


def report_answers(answers: Counter[tuple[str, bool]]) -> list[str]:
    """Prints a table, and returns the failures."""
    counts = [(manner, answers[manner, True], answers[manner, False]) for manner in _MANNERS]
    _print_table(("Answers", "Complete", "Incomplete"), counts)
    return [
        f"only {complete} of {complete + incomplete} answers by {manner} were complete"
        for manner, complete, incomplete in counts
        if complete <= _LEAST_COMPLETE * (complete + incomplete)
    ]


def report_growth(samples: Mapping[str, Sequence[Usage]]) -> list[str]:
    """Likewise. A peer's figure for a third is its median, and a cell is the mean of the peers."""
    rows, failures = [], []
    for column, (what, allowed) in enumerate(_ALLOWED._asdict().items()):
        thirds = {name: _thirds([it[column] for it in own]) for name, own in samples.items()}
        growth = {name: last - second for name, (_, second, last) in thirds.items()}
        means = (f"{fmean(third):.1f}" for third in zip(*thirds.values(), strict=True))
        rows.append((f"`{what}`", *means, f"{max(growth.values()):+.1f}", allowed))
        failures += [
            f"{name}: {what} grew by {by:.1f}" for name, by in growth.items() if by > allowed
        ]
    _print_table(("A peer", "First third", "Second", "Last", "Worst growth", "Allowed"), rows)
    return failures


def _thirds(values: Sequence[float]) -> list[float]:
    return [median(values[n * len(values) // 3 : (n + 1) * len(values) // 3]) for n in range(3)]


def _print_table(header: Sequence[str], rows: Sequence[Sequence[float | str]]) -> None:
    print(markdown(header, rows), end="\n\n")


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--minutes", type=click.FloatRange(min=0.5), default=15)
@click.option("--seed", type=int, default=0, help="Of the load and the faults.")
@click.option(
    "--keep",
    metavar="DIR",
    type=click.Path(file_okay=False, resolve_path=True, path_type=Path),
    help="A new directory, in which to leave the peers' logs and data.",
)
def main(minutes: float, seed: int, keep: Path | None) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        if keep:
            keep.mkdir(parents=True)
        failures = asyncio.run(soak(keep or Path(temporary), minutes, seed))
    if failures:
        raise click.ClickException("\n".join(["the soak failed:", *failures]))
    print("No wrong answer, and no growth.")


if __name__ == "__main__":
    main()
