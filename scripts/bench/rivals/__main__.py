"""Run Ringseek and its rivals in turn, on the same work, and print the figures with their ratios.

It needs Linux, Debian's `serf`, and the extra `bench`. A wrong answer ends the run.
"""

import asyncio
import itertools
import random
import signal
import statistics
import tempfile
import time
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import click
import uvloop

from scripts.bench.gauges import figure, hardware, isolate, markdown, watch_idle
from scripts.bench.rivals import work
from scripts.bench.rivals.contender import WrongAnswer
from scripts.bench.rivals.dht import Dht
from scripts.bench.rivals.ringseek import Ringseek
from scripts.bench.rivals.serf import Serf

STARTS = {
    "Ringseek": Ringseek.start,
    "Serf": Serf.start,
    "kademlia": partial(Dht.start, library="kademlia"),
    "OpenDHT": partial(Dht.start, library="OpenDHT"),
}
_LOSSES = {"killed": signal.SIGKILL, "frozen": signal.SIGSTOP}
"""A killed process closes its sockets. A frozen one is as silent as a host that has lost power."""
_SETTLE_S = 15
_SERF_QUERIES = 15
"""Each lasts until its timeout, however soon the acknowledgements come."""


class Row(NamedTuple):
    title: str
    against: tuple[str, str] | None = None
    """The rival, and its figure, that Ringseek's is divided by."""


ROWS = {
    "all first": Row("Ask every peer, each asker's first time (ms)", ("Serf", "all first")),
    "all": Row("Ask every peer, warm (ms)", ("Serf", "all")),
    "all new": Row("The same, with a new expression each time (ms)", ("Serf", "all")),
    "missed": Row("Peers that Serf's queries did not hear from (%)"),
    "tags": Row("Filter on tags, from the agent's own memory (ms)"),
    "first": Row("Look up a value, the fleet's first queries (ms)", ("kademlia", "first")),
    "lookup": Row("Look up a value, warm (ms)", ("kademlia", "lookup")),
    "inside": Row("The same, timed inside the library's process (ms)"),
    "rate": Row(f"Lookups a second, {work.IN_FLIGHT} in flight", ("kademlia", "rate")),
    "bytes_per_s": Row("Idle bytes a second, a peer", ("Serf", "bytes_per_s")),
    "cpu_percent": Row("Idle CPU a peer (%)", ("Serf", "cpu_percent")),
    "resident_mib": Row("Resident memory a peer (MiB)", ("Serf", "resident_mib")),
    "killed": Row("A quarter killed, until right and complete (s)", ("Serf", "killed")),
    "frozen": Row("A quarter of the rest frozen, likewise (s)", ("Serf", "frozen")),
}
Figures = dict[str, float]


async def measure(name: str, peers: int, rounds: int, idle_s: float, seed: int) -> Figures:
    async with AsyncExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        system = await STARTS[name](stack, directory, peers)
        await asyncio.sleep(_SETTLE_S)
        askers = random.Random(seed).sample(range(peers), peers)
        if isinstance(system, Serf):
            figures = await ask_serf(system, askers)
        else:
            figures = await look_up(system, peers, rounds, random.Random(seed))
        if isinstance(system, Ringseek):
            await asyncio.sleep(_SETTLE_S)  # Until the replaced values have left the index.
            figures |= await ask_ringseek(system, askers, rounds)

        await asyncio.sleep(_SETTLE_S)
        figures |= (await watch_idle(system.pids, idle_s))._asdict()
        living, rng = list(range(peers)), random.Random(seed)
        for key, how in {} if isinstance(system, Dht) else _LOSSES.items():
            figures[key] = await work.lose_a_quarter(system, living, how, rng)
            await asyncio.sleep(_SETTLE_S)
    return figures


async def look_up(system: Ringseek | Dht, peers: int, rounds: int, rng: random.Random) -> Figures:
    lookups = partial(work.fresh_lookups, system, peers, rng)
    first, *warm = [await work.one_by_one(system, await lookups()) for _ in range(1 + rounds)]
    figures = {"first": first, "lookup": statistics.median(warm)}
    if isinstance(system, Dht):
        figures["inside"] = 1000 * statistics.median(system.inside_s[work.VALUES :])
    rates = [await work.many_at_once(system, await lookups()) for _ in range(rounds)]
    return figures | {"rate": statistics.median(rates)}


async def ask_ringseek(ringseek: Ringseek, askers: list[int], rounds: int) -> Figures:
    first = await work.ask_all(ringseek, askers)
    warm = await work.ask_all(ringseek, askers * rounds)
    ringseek.expressions = (f"number > -{n}" for n in itertools.count(1))
    return {
        "all first": first,
        "all": warm,
        "all new": await work.ask_all(ringseek, askers * rounds),
    }


async def ask_serf(serf: Serf, askers: list[int]) -> Figures:
    some, times_s = askers[:_SERF_QUERIES], []
    figures = {"all first": await work.ask_all(serf, some), "all": await work.ask_all(serf, some)}
    figures["missed"] = 100 * serf.missed_acks / (2 * len(some) * len(askers))
    for asker in askers:
        began = time.perf_counter()
        if not await serf.knows_survivors(asker, range(len(askers))):
            raise WrongAnswer("Serf: an agent does not list every member")
        times_s.append(time.perf_counter() - began)
    return figures | {"tags": 1000 * statistics.median(times_s)}


def table(figures: dict[str, Figures]) -> str:
    rows = []
    for key, (title, against) in ROWS.items():
        rival, their_key = against or ("", "")
        ours, theirs = figures.get("Ringseek", {}).get(key), figures.get(rival, {}).get(their_key)
        ratio = f"{figure(ours / theirs)} of {rival}'s" if ours and theirs else ""
        rows.append([title, *(each.get(key) for each in figures.values()), ratio])
    return markdown(["Work", *figures, "Ratio"], rows)


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--peers", type=click.IntRange(min=4), default=64)
@click.option("--rounds", type=click.IntRange(min=1), default=5, help="Of each warm figure.")
@click.option("--idle", type=click.FloatRange(min=1), default=60, help="Seconds to watch.")
@click.option("--only", type=click.Choice(list(STARTS)), multiple=True, help="Repeatable.")
@click.option("--seed", default=0)
def main(peers: int, rounds: int, idle: float, only: tuple[str, ...], seed: int) -> None:
    isolate()
    figures = {}
    for name in only or STARTS:
        click.echo(f"Measuring {name}...", err=True)
        figures[name] = uvloop.run(measure(name, peers, rounds, idle, seed))
        click.echo(figures[name], err=True)
    click.echo(f"{peers} processes each, on {hardware()}\n\n{table(figures)}")


if __name__ == "__main__":
    main()
