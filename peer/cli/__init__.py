"""The `ringseek` command.

Each command imports what is heavy inside its own body: `--help` should not wait for aiohttp, nor a
query for the daemon.
"""

from typing import NoReturn

import click

from peer.cli.cluster import cluster
from peer.cli.index import index
from peer.cli.keygen import keygen
from peer.cli.load import load
from peer.cli.peers import members, status
from peer.cli.program import HELP_SETTINGS, run_program
from peer.cli.query import query
from peer.cli.run import run
from peer.cli.sample import sample
from peer.cli.sim import sim
from peer.cli.summary import summary


@click.group(
    commands=[run, cluster, query, summary, load, members, status, index, keygen, sample, sim],
    context_settings=HELP_SETTINGS,
    epilog="Exit status: 0 done, 1 failed, 2 bad usage, 3 incomplete answer.",
)
@click.version_option(package_name="ringseek", message="ringseek %(version)s")
def ringseek() -> None:
    """Peer-to-peer discovery of machines and services: ask any peer, and the fleet answers."""


def main() -> NoReturn:
    run_program(ringseek, "ringseek")
