"""What the commands that talk to a running peer have in common."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final, NamedTuple, TypeVar

import click

from peer.cli.output import counted, warn
from protocol import limits

if TYPE_CHECKING:
    from ringseek import Client, Coverage, End, Summary

T = TypeVar("T")

EXIT_INCOMPLETE: Final = 3
_GAPS_SHOWN: Final = 5

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, not a table.")
_format_option = click.option(
    "--format",
    type=click.Choice(["table", "json", "csv"]),
    help="What to print. --json is short for --format json.  [default: table]",
)
timeout_option = click.option(
    "--timeout-ms",
    type=click.IntRange(1, limits.TIMEOUT_MS),
    metavar="MS",
    default=5000,
    show_default=True,
    help="Settle for an incomplete answer after this long.",
)


def format_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds --format and --json, which reach the command together as `format`."""

    @_format_option
    @json_option
    @wraps(command)
    def with_format(format: str | None, as_json: bool, **options: Any) -> None:
        if as_json and format not in (None, "json"):
            raise click.UsageError(f"--json and --format {format} contradict each other")
        command(format="json" if as_json else format or "table", **options)

    return with_format


class Target(NamedTuple):
    """The peer to ask, as far as the flags say."""

    url: str | None
    token_file: Path | None


def target_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds --url and --token-file, which reach the command together as `target`."""

    @click.option(
        "--url",
        metavar="URL",
        help="The peer to ask.  [default: $RINGSEEK_URL, or http://127.0.0.1:7480]",
    )
    @click.option(
        "--token-file",
        metavar="FILE",
        type=click.Path(readable=False, path_type=Path),
        help="Holds the API's token.  [default: $RINGSEEK_API_TOKEN, or $RINGSEEK_API_TOKEN_FILE]",
    )
    @wraps(command)
    def with_target(url: str | None, token_file: Path | None, **options: Any) -> None:
        command(target=Target(url, token_file), **options)

    return with_target


def _client_for(target: Target) -> Client:
    from ringseek import Client
    from ringseek.keyfiles import read_token, token_from_environment

    try:
        token = read_token(target.token_file) if target.token_file else token_from_environment()
    except ValueError as error:
        raise click.UsageError(f"{'--token-file: ' if target.token_file else ''}{error}") from None
    try:
        return Client(target.url, token=token)
    except ValueError as error:
        raise click.UsageError(f"{'--url' if target.url else 'RINGSEEK_URL'}: {error}") from None


def ask(target: Target, call: Callable[[Client], Awaitable[T]]) -> T:
    """Run `call` against the peer. Its failures become one line and an exit status."""
    import asyncio

    from ringseek import ApiError, RingseekError

    client = _client_for(target)

    async def session() -> T:
        async with client:
            return await call(client)

    try:
        return asyncio.run(session())
    except RingseekError as error:
        if isinstance(error, ApiError) and error.code in ("bad_query", "bad_request"):
            raise click.UsageError(str(error)) from None
        if isinstance(error, ApiError) and error.status == 401:
            raise click.ClickException(f"{error} or --token-file") from None
        raise click.ClickException(str(error)) from None


def verdict(answer: End | Summary) -> str:
    stats = answer["stats"]
    return (
        f"{'complete' if answer['complete'] else 'INCOMPLETE'}: "
        f"asked {counted(stats['peers_asked'], 'peer')} in {stats['elapsed_ms']:.1f} ms"
    )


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
