"""What the commands that talk to a running peer have in common."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Final, TypeVar

import click

from peer.cli.output import warn
from protocol import limits

if TYPE_CHECKING:
    from ringseek import Client, Coverage

T = TypeVar("T")

EXIT_INCOMPLETE: Final = 3
_GAPS_SHOWN: Final = 5

url_option = click.option(
    "--url",
    metavar="URL",
    help="The peer to ask.  [default: $RINGSEEK_URL, or http://127.0.0.1:7480]",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, not a table.")
timeout_option = click.option(
    "--timeout-ms",
    type=click.IntRange(1, limits.TIMEOUT_MS),
    metavar="MS",
    default=5000,
    show_default=True,
    help="Settle for an incomplete answer after this long.",
)


def ask(url: str | None, call: Callable[[Client], Awaitable[T]]) -> T:
    """Run `call` against the peer at `url`. Its failures become one line and an exit status."""
    import asyncio

    from ringseek import ApiError, Client, RingseekError

    try:
        client = Client(url)
    except ValueError as error:
        raise click.UsageError(f"{'--url' if url else 'RINGSEEK_URL'}: {error}") from None

    async def session() -> T:
        async with client:
            return await call(client)

    try:
        return asyncio.run(session())
    except RingseekError as error:
        if isinstance(error, ApiError) and error.code in ("bad_query", "bad_request"):
            raise click.UsageError(str(error)) from None
        raise click.ClickException(str(error)) from None


def finish(answer: Coverage) -> None:
    """Say what the answer lacks, and exit with a status that tells a script too."""
    if lost := answer["unreachable"]:
        warn(f"unreachable: {', '.join(peer['name'] for peer in lost)}")
    if not answer["complete"]:
        for gap in answer["gaps"][:_GAPS_SHOWN]:
            warn(f"incomplete ({gap['reason']}): {gap['message']}")
        if (unshown := len(answer["gaps"]) - _GAPS_SHOWN) > 0:
            warn(f"incomplete: {unshown} more gaps; --json lists them all")
        raise click.exceptions.Exit(EXIT_INCOMPLETE)
