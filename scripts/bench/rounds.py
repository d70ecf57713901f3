"""The command line of the scripts that time some rounds of faults on real processes."""

import asyncio
import tempfile
from collections.abc import Awaitable, Callable
from pathlib import Path

import click

from tests.processes import Fleet


def run_rounds(
    measure: Callable[[Fleet, int, int], Awaitable[None]], help: str, peers: int
) -> None:
    """`measure` is given an empty fleet, and the numbers of peers and of rounds."""

    async def in_a_fleet(directory: Path, peers: int, rounds: int) -> None:
        async with Fleet(directory) as fleet:
            await measure(fleet, peers, rounds)

    @click.command(help=help, context_settings={"show_default": True})
    @click.option("--peers", type=click.IntRange(min=4), default=peers)
    @click.option("--rounds", type=click.IntRange(min=1), default=5)
    def main(peers: int, rounds: int) -> None:
        with tempfile.TemporaryDirectory() as directory:
            asyncio.run(in_a_fleet(Path(directory), peers, rounds))

    main()
