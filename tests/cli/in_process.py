"""Commands in a thread and peers in the test's own loop: real sockets, without starting Python."""

import asyncio
import os

from click.testing import CliRunner
from structlog.testing import capture_logs

from peer.cli import ringseek
from tests.processes import Ran


async def run(peer, *arguments, command=ringseek, **variables):
    """One at a time, because it borrows the process's streams and variables."""
    unset = dict.fromkeys(name for name in os.environ if name.startswith("RINGSEEK_"))
    runner = CliRunner(env=unset | {"RINGSEEK_URL": str(peer.address)} | variables)
    with capture_logs():  # Or the peers' log would pass for the command's output.
        done = await asyncio.to_thread(runner.invoke, command, arguments, catch_exceptions=False)
    return Ran(done.exit_code, done.stdout, done.stderr)
