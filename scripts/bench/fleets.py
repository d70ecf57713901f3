"""Measure what a peer knows, sends and costs, in fleets of real processes of several sizes."""

import asyncio
import math
import random
import statistics
import tempfile
from contextlib import AsyncExitStack
from pathlib import Path

import click
import psutil
import uvloop

from peer.tuning import Tuning
from scripts.bench.gauges import hardware, isolate, markdown, watch_idle
from scripts.bench.rivals import work
from scripts.bench.rivals.ringseek import Ringseek

_SETTLE_S = 60
"""Long enough for the checks of fingers to have slowed down."""


async def measure(peers: int, idle_s: float) -> dict[str, float]:
    arity, rng = Tuning().arity, random.Random(0)
    figures = {"k·log_k N": arity * math.log(peers, arity)}
    async with AsyncExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        fleet = await Ringseek.start(stack, directory, peers)
        await asyncio.sleep(_SETTLE_S)
        idle = await watch_idle(fleet.pids, idle_s)
        rings = [(await fleet.request(peer, "GET", "/v1/status"))["ring"] for peer in range(peers)]
        tables = [(ring["predecessor"], *ring["successors"], *ring["fingers"]) for ring in rings]
        known = [len({each["id"] for each in table}) for table in tables]
        figures["Ring contacts a peer, mean"] = statistics.mean(known)
        figures["Ring contacts a peer, most"] = max(known)
        descriptors = [psutil.Process(pid).num_fds() for pid in fleet.pids]
        figures["Descriptors a peer, mean"] = statistics.mean(descriptors)
        figures["Idle bytes a second, a peer"] = idle.bytes_per_s
        figures["Idle CPU a peer (%)"] = idle.cpu_percent
        figures["Resident memory a peer (MiB)"] = idle.resident_mib

        askers = rng.sample(range(peers), min(peers, 20))
        await work.ask_all(fleet, askers)
        figures["Ask every peer, warm (ms)"] = await work.ask_all(fleet, askers * 2)
        for _ in range(3):
            lookups = await work.fresh_lookups(fleet, peers, rng)
            figures["Look up a value, warm (ms)"] = await work.one_by_one(fleet, lookups)
    return figures


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--peers", type=click.IntRange(min=4), multiple=True, default=(20, 200))
@click.option("--idle", type=click.FloatRange(min=1), default=60, help="Seconds to watch.")
def main(peers: tuple[int, ...], idle: float) -> None:
    isolate()
    columns = [uvloop.run(measure(count, idle)) for count in peers]
    rows = [[title, *(column[title] for column in columns)] for title in columns[0]]
    click.echo(f"On {hardware()}\n\n{markdown(['Peers', *map(str, peers)], rows)}")


if __name__ == "__main__":
    main()
