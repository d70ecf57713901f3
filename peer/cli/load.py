"""`ringseek load`."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import click

from peer.cli.output import print_json, print_table
from peer.cli.remote import Target, ask, json_option, target_options
from protocol import limits

if TYPE_CHECKING:
    from ringseek import Client

_PART_BYTES: Final = 2 * limits.MIB
"""Within an upload's limits on count and memory too, whatever the resources look like."""


@click.command()
@click.argument(
    "files",
    metavar="FILE...",
    nargs=-1,
    required=True,
    type=click.Path(exists=True, dir_okay=False, allow_dash=True),
)
@click.option("--id", "id_path", metavar="PATH", help="The field that holds each resource's id.")
@click.option("--format", metavar="NAME", help="json or jsonl.  [default: detected]")
@click.option("--encoding", metavar="NAME", help="Of the text.  [default: detected]")
@click.option(
    "--ttl",
    "ttl_s",
    metavar="SECONDS",
    type=click.FloatRange(min=0, min_open=True),
    help="Expire the resources after this long.",
)
@json_option
@target_options
def load(
    files: tuple[str, ...], ttl_s: float | None, as_json: bool, target: Target, **reading: Any
) -> None:
    """Store files of resources on one peer. A FILE of - is standard input."""
    stored: list[tuple[str, int]] = []

    async def upload_all(client: Client) -> None:
        for file in files:
            stored.append((file, await _upload(client, file, ttl_s, reading)))

    try:
        ask(target, upload_all)
    finally:
        # If one file fails, those before it are stored all the same, and the user should know.
        if stored and as_json:
            each = [{"file": file, "stored": count} for file, count in stored]
            print_json({"stored": sum(count for _, count in stored), "files": each})
        elif stored:
            print_table([("file", "stored"), *stored])


async def _upload(client: Client, file: str, ttl_s: float | None, reading: dict[str, Any]) -> int:
    from ringseek import ApiError, RingseekError

    data = _read(file)
    stored = 0
    try:
        if len(data) <= limits.UPLOAD_BYTES:
            try:
                return (await client.upload(data, ttl_s=ttl_s, **reading))["stored"]
            except ApiError as error:
                if error.code != "too_large":
                    raise
        # Every part is made before any is sent, so that a fault in the file stores nothing.
        for part in list(_parts(file, data, reading)):
            stored += (await client.upload(part, format="jsonl", ttl_s=ttl_s))["stored"]
    except RingseekError as error:
        if not stored and not isinstance(error, ApiError):
            raise
        so_far = f" ({stored:,} resources were stored; it is safe to load again)" if stored else ""
        raise click.ClickException(f"{file}: {error}{so_far}") from None
    return stored


def _read(file: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
    except OSError as error:
        raise click.ClickException(f"cannot read {file}: {error.strerror}") from None


def _parts(file: str, data: bytes, reading: dict[str, Any]) -> Iterator[bytes]:
    """The file as JSON Lines, read by the peer's own reader, so that its ids are the same."""
    from peer.resources.reader import iter_records
    from peer.resources.record import ResourceError

    part = bytearray()
    try:
        for record in iter_records(data, **reading):
            part += record.json + b"\n"
            if len(part) >= _PART_BYTES:
                yield bytes(part)
                part.clear()
    except ResourceError as error:
        raise click.ClickException(f"{file}: {error}") from None
    if part:
        yield bytes(part)
