"""The `ringseek` command.

Each command imports what is heavy inside its own body: `--help` should not wait for aiohttp, nor a
query for the daemon.
"""

import os
import signal
import sys
from typing import NoReturn

import click

from peer.cli.cluster import cluster
from peer.cli.index import index
from peer.cli.keygen import keygen
from peer.cli.load import load
from peer.cli.output import warn
from peer.cli.peers import members, status
from peer.cli.query import query
from peer.cli.run import run
from peer.cli.sample import sample
from peer.cli.sim import sim


@click.group(
    commands=[run, cluster, query, load, members, status, index, keygen, sample, sim],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 done, 1 failed, 2 bad usage, 3 incomplete answer.",
)
@click.version_option(package_name="ringseek", message="ringseek %(version)s")
def ringseek() -> None:
    """Peer-to-peer discovery of machines and services: ask any peer, and the fleet answers."""


def main() -> NoReturn:
    """Run click, but with every failure as one line."""
    try:
        with ringseek.make_context("ringseek", sys.argv[1:]) as context:
            ringseek.invoke(context)
    except click.exceptions.Exit as done:
        sys.exit(done.exit_code)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        warn(error.format_message())
        sys.exit(error.exit_code)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except BrokenPipeError:
        # The reader has all that it wants. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(0)
