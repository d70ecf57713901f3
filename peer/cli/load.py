"""`ringseek load`."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import click

from peer.cli.output import print_json, print_table, warn
from peer.cli.remote import Target, ask, json_option, target_options
from protocol import limits

if TYPE_CHECKING:
    from ringseek import Client, Stored

_PART_BYTES: Final = 2 * limits.MIB
"""Within an upload's limits on count and memory too, whatever the resources look like."""
_BUSY_PATIENCE_S: Final = 300.0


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
    stored: list[tuple[str, Stored]] = []

    async def upload_all(client: Client) -> None:
        for file in files:
            stored.append((file, await _upload(client, file, ttl_s, reading)))

    try:
        ask(target, upload_all)
    finally:
        # If one file fails, those before it are stored all the same, and the user should know.
        if stored:
            _report(stored, as_json)


def _report(stored: Sequence[tuple[str, Stored]], as_json: bool) -> None:
    if as_json:
        files = [{"file": file, **each} for file, each in stored]
        print_json({**_total([each for _, each in stored]), "files": files})
    else:
        print_table([("file", "stored"), *((file, each["stored"]) for file, each in stored)])
    for file, each in stored:
        if not each["indexed"]:
            warn(
                f"{file}: stored, but not indexed: the peer is still joining, or the keyword "
                "index is healing or full (see --capacity)"
            )


def _total(parts: Sequence[Stored]) -> Stored:
    return {
        "stored": sum(part["stored"] for part in parts),
        "indexed": all(part["indexed"] for part in parts),
    }


async def _upload(
    client: Client, file: str, ttl_s: float | None, reading: dict[str, Any]
) -> Stored:
    from ringseek import ApiError, RingseekError

    data = _read(file)
    sent: list[Stored] = []
    try:
        if len(data) <= limits.UPLOAD_BYTES:
            try:
                return await _send(client, data, ttl_s=ttl_s, **reading)
            except ApiError as error:
                if error.code != "too_large":
                    raise
        # Every part is made before any is sent, so that a fault in the file stores nothing.
        for part in list(_parts(file, data, reading)):
            sent.append(await _send(client, part, format="jsonl", ttl_s=ttl_s))
    except RingseekError as error:
        stored = _total(sent)["stored"]
        if not stored and not isinstance(error, ApiError):
            raise
        so_far = f" ({stored:,} resources were stored; it is safe to load again)" if stored else ""
        raise click.ClickException(f"{file}: {error}{so_far}") from None
    return _total(sent)


async def _send(client: Client, data: bytes, **options: Any) -> Stored:
    """One upload, waiting its turn at a busy peer."""
    import asyncio

    from ringseek import ApiError

    give_up_at, warned = time.monotonic() + _BUSY_PATIENCE_S, False
    while True:
        try:
            return await client.upload(data, **options)
        except ApiError as error:
            pause_s = error.retry_after_s or 1.0
            if error.status != 429 or time.monotonic() + pause_s > give_up_at:
                raise
            if not warned:
                warn(f"waiting: {error}")
                warned = True
        await asyncio.sleep(pause_s)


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
