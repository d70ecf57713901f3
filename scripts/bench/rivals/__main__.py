"""Run Ringseek and its rivals in turn, on the same work, and print the figures with their ratios.

It needs Linux, Debian's `serf`, and the extra `bench`. A wrong answer ends the run.
"""

import asyncio
import itertools
import random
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
from scripts.bench.rivals.dht import Dht
from scripts.bench.rivals.ringseek import Ringseek
from scripts.bench.rivals.serf import Serf

STARTS = {
    "Ringseek": Ringseek.start,
    "Serf": Serf.start,
    "kademlia": partial(Dht.start, library="kademlia"),
    "OpenDHT": partial(Dht.start, library="OpenDHT"),
}
_SETTLE_S = 15
_SERF_QUERIES = 15
"""Each lasts until its timeout, however soon the acknowledgements come."""


class Row(NamedTuple):
    title: str
    rival: str | None = None
    """The one that Ringseek's figure is divided by."""


ROWS = {
    "all first": Row("Ask every peer, first at each asker (ms)", "Serf"),
    "all": Row("Ask every peer, warm (ms)", "Serf"),
    "all new": Row("The same, with a new expression each time (ms)", "Serf"),
    "tags": Row("Filter on tags, from the agent's own memory (ms)"),
    "lookup first": Row(f"Look up a value, the fleet's first {work.VALUES} (ms)", "kademlia"),
    "lookup": Row("Look up a value, warm (ms)", "kademlia"),
    "inside": Row("The same, timed inside the library's process (ms)"),
    "rate": Row(f"Lookups a second, {work.IN_FLIGHT} in flight", "kademlia"),
    "bytes_per_s": Row("Idle bytes a second, a peer", "Serf"),
    "cpu_percent": Row("Idle CPU a peer (%)", "Serf"),
    "resident_mib": Row("Resident memory a peer (MiB)", "Serf"),
    "healing": Row("A quarter killed, until right and complete (s)", "Serf"),
}


async def measure(name: str, peers: int, rounds: int, idle_s: float, seed: int) -> dict[str, float]:
    figures: dict[str, float] = {}
    rng = random.Random(seed)
    async with AsyncExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        system = await STARTS[name](stack, directory, peers)
        await asyncio.sleep(_SETTLE_S)
        askers = random.Random(seed).sample(range(peers), peers)
        lookups = partial(work.fresh_lookups, system, peers, rng)

        if isinstance(system, Serf):
            figures["all first"] = await work.ask_all(system, askers[:_SERF_QUERIES])
            figures["all"] = figures["all new"] = await work.ask_all(system, askers[:_SERF_QUERIES])
            figures["tags"] = await filter_tags(system, askers)
            click.echo(f"Serf missed {system.missed_acks} acknowledgements", err=True)
        else:
            if isinstance(system, Ringseek):
                figures["all first"] = await work.ask_all(system, askers)
                figures["all"] = await work.ask_all(system, askers * rounds)
                system.expressions = (f"number > -{n}" for n in itertools.count(1))
                figures["all new"] = await work.ask_all(system, askers * rounds)
            times = [await work.one_by_one(system, await lookups()) for _ in range(1 + rounds)]
            figures["lookup first"], figures["lookup"] = times[0], statistics.median(times[1:])
            if isinstance(system, Dht):
                figures["inside"] = 1000 * statistics.median(system.inside_s[work.VALUES :])
            rates = [await work.many_at_once(system, await lookups()) for _ in range(rounds)]
            figures["rate"] = statistics.median(rates)

        await asyncio.sleep(_SETTLE_S)
        figures |= (await watch_idle(system.pids, idle_s))._asdict()
        if not isinstance(system, Dht):
            figures["healing"] = await work.kill_a_quarter(system, rng)
    return figures


async def filter_tags(serf: Serf, askers: list[int]) -> float:
    times_s = []
    for asker in askers:
        began = time.perf_counter()
        if await serf.knows_survivors(asker, range(len(askers))):
            times_s.append(time.perf_counter() - began)
    return 1000 * statistics.median(times_s)


def table(figures: dict[str, dict[str, float]]) -> str:
    rows = []
    for key, (title, rival) in ROWS.items():
        ours, theirs = (figures.get(name or "", {}).get(key) for name in ("Ringseek", rival))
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
    click.echo(f"{peers} processes each, on {hardware()}\n\n{table(figures)}")


if __name__ == "__main__":
    main()
