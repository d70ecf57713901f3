"""`ringseek load`.

The file is read here, by the peer's own reader, and sent as JSON Lines. So a fault anywhere in it
stores nothing, its size does not matter, and a dry run needs no peer.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import click

from peer.cli.output import counted, harmless, print_json, print_table, warn
from peer.cli.remote import Target, ask, json_option, target_options
from protocol import limits

if TYPE_CHECKING:
    from peer.resources.reader import Report
    from ringseek import Client, Stored

_PART_BYTES: Final = 2 * limits.MIB
"""Within an upload's limits on count and memory too, whatever the resources look like."""
_BUSY_PATIENCE_S: Final = 300.0
_REDRAW_S: Final = 0.1


@dataclass(slots=True)
class _Loaded:
    file: str
    report: Report
    stored: int = 0
    indexed: bool = True

    def count(self, answer: Stored) -> None:
        self.stored += answer["stored"]
        self.indexed &= answer["indexed"]


@click.command()
@click.argument(
    "files",
    metavar="FILE...",
    nargs=-1,
    required=True,
    type=click.Path(exists=True, dir_okay=False, allow_dash=True),
)
@click.option("--id", metavar="PATH", help="The column or field that holds each resource's id.")
@click.option(
    "--format", metavar="NAME", help="json, jsonl, yaml, csv or tsv.  [default: detected]"
)
@click.option("--encoding", metavar="NAME", help="Of the text.  [default: detected]")
@click.option("--items", metavar="KEY", help="JSON and YAML: the key that lists the resources.")
@click.option(
    "--delimiter",
    metavar="SIGN",
    help="Tables: comma, semicolon, tab, pipe, or any one sign.  [default: detected]",
)
@click.option(
    "--quote",
    type=click.Choice(["double", "single", "none"]),
    default="double",
    help="Tables: the quotes around a cell.  [default: double]",
)
@click.option(
    "--header",
    metavar="LINE",
    type=click.IntRange(min=1),
    help="Tables: the line of the header.  [default: detected]",
)
@click.option("--columns", metavar="NAME,...", help="Tables: the names, if there is no header.")
@click.option(
    "--type",
    metavar="COLUMN:TYPE",
    multiple=True,
    help="Tables: text, number or boolean. * is every other column. Repeatable.",
)
@click.option(
    "--decimal",
    metavar="[point|comma]",
    type=click.Choice(["point", "comma", ".", ","]),
    help="Tables: the decimal mark of numbers such as 1,234.",
)
@click.option(
    "--missing", metavar="WORD", multiple=True, help="Tables: stands for no value. Repeatable."
)
@click.option("--pad", is_flag=True, help="Tables: accept rows that lack their last cells.")
@click.option(
    "--ttl",
    "ttl_s",
    metavar="SECONDS",
    type=click.FloatRange(min=0, min_open=True),
    help="Expire the resources after this long.",
)
@click.option("--dry-run", is_flag=True, help="Read and report, but send nothing.")
@json_option
@target_options
def load(
    files: tuple[str, ...],
    ttl_s: float | None,
    dry_run: bool,
    as_json: bool,
    target: Target,
    **options: Any,
) -> None:
    """Store JSON, YAML, CSV or TSV files on one peer. A FILE of - is standard input."""
    done: list[_Loaded] = []
    ids: set[str] | None = set() if files[1:] else None
    try:
        for file in files:
            report, parts = _read(file, options, ids, keep=not dry_run)
            loaded = _Loaded(file, report)
            if not dry_run:
                ask(target, partial(_upload, loaded=loaded, parts=parts, ttl_s=ttl_s))
            done.append(loaded)
    finally:
        # If one file fails, those before it are stored all the same, and the user should know.
        if done:
            (_print_json if as_json else _print_tables)(done)
    if dry_run:
        warn("dry run: nothing was stored")


def _read(
    file: str, options: dict[str, Any], ids: set[str] | None, *, keep: bool
) -> tuple[Report, list[bytearray]]:
    """The file as JSON Lines, in parts. `ids` gathers those of all the files, if there are more."""
    from peer.resources.reader import Options, Source, iter_records
    from peer.resources.record import ResourceError, quote

    try:
        data = sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
    except OSError as error:
        raise click.ClickException(f"cannot read {file}: {error.strerror}") from None
    source = Source(data, Options(**options), file, option_prefix="--")
    parts = [bytearray()]
    repeated: list[str] = []
    try:
        with _progress(file) as show:
            for record in iter_records(source):
                show("checking" if record is None else "reading", source.report.progress)
                if ids is not None and record is not None:
                    if record.id in ids:
                        repeated.append(record.id)
                    ids.add(record.id)
                if keep and record is not None:
                    if len(parts[-1]) >= _PART_BYTES:
                        parts.append(bytearray())
                    parts[-1] += record.json + b"\n"
    except ResourceError as error:
        raise click.ClickException(f"{file}: {error}") from None
    if repeated:
        source.report.warnings.append(
            f"it replaces {counted(len(repeated), 'resource')} of an earlier file, "
            f"such as the id {quote(repeated[0])}"
        )
    for warning in source.report.warnings:
        warn(f"{file}: {warning}")
    return source.report, parts


async def _upload(
    client: Client, loaded: _Loaded, parts: list[bytearray], ttl_s: float | None
) -> None:
    from ringseek import ApiError, RingseekError

    try:
        with _progress(loaded.file) as show:
            show("storing", 0)
            if sum(map(len, parts)) <= limits.UPLOAD_BYTES:
                try:
                    return loaded.count(await _send(client, b"".join(parts), ttl_s))
                except ApiError as error:
                    if error.code != "too_large":
                        raise
            for number, part in enumerate(parts, 1):
                loaded.count(await _send(client, bytes(part), ttl_s))
                show("storing", number / len(parts))
    except RingseekError as error:
        if not loaded.stored and not isinstance(error, ApiError):
            raise
        so_far = f" ({loaded.stored:,} resources were stored; it is safe to load again)"
        raise click.ClickException(
            f"{loaded.file}: {error}{so_far * bool(loaded.stored)}"
        ) from None


async def _send(client: Client, data: bytes, ttl_s: float | None) -> Stored:
    """One upload, waiting its turn at a busy peer."""
    import asyncio

    from ringseek import ApiError

    give_up_at, warned = time.monotonic() + _BUSY_PATIENCE_S, False
    while True:
        try:
            return await client.upload(data, format="jsonl", ttl_s=ttl_s)
        except ApiError as error:
            pause_s = error.retry_after_s or 1.0
            if error.status != 429 or time.monotonic() + pause_s > give_up_at:
                raise
            if not warned:
                _draw("")
                warn(f"waiting: {error}")
                warned = True
        await asyncio.sleep(pause_s)


@contextmanager
def _progress(file: str) -> Iterator[Callable[[str, float], None]]:
    """One line that rewrites itself, and is gone at the end."""
    name, redraw_at = harmless(Path(file).name)[:40], 0.0

    def show(activity: str, share: float) -> None:
        nonlocal redraw_at
        if (now := time.monotonic()) >= redraw_at:
            redraw_at = now + _REDRAW_S
            _draw(f"{name}: {activity}, {share:.0%}")

    try:
        yield show
    finally:
        _draw("")


def _draw(text: str) -> None:
    if sys.stderr.isatty():
        click.echo(f"\r\x1b[K{text}", err=True, nl=False)


def _print_json(done: Sequence[_Loaded]) -> None:
    files = [
        {"file": each.file, "stored": each.stored, "indexed": each.indexed}
        | {key: value for key, value in asdict(each.report).items() if key != "progress"}
        for each in done
    ]
    stored, indexed = sum(each.stored for each in done), all(each.indexed for each in done)
    print_json({"stored": stored, "indexed": indexed, "files": files})
    _warn_of_unindexed(done)


def _print_tables(done: Sequence[_Loaded]) -> None:
    from protocol.query import format_path

    for each in done:
        if columns := each.report.columns:
            # As a query must spell them.
            types = [(format_path((name,)), type) for name, type in columns.items()]
            print_table([(f"column of {each.file}" if done[1:] else "column", "type"), *types])
            click.echo()
    rows = [
        (each.file, _describe(each.report), each.report.encoding, each.report.rows, each.stored)
        for each in done
    ]
    print_table([("file", "format", "encoding", "rows", "stored"), *rows])
    _warn_of_unindexed(done)


def _describe(report: Report) -> str:
    details = [report.format]
    if report.delimiter not in (None, ",", "\t"):
        details.append(f"split at {report.delimiter!r}")
    if report.header_line not in (None, 1):
        details.append(f"header on line {report.header_line}")
    return ", ".join(details)


def _warn_of_unindexed(done: Sequence[_Loaded]) -> None:
    for each in done:
        if not each.indexed:
            warn(
                f"{each.file}: stored, but not indexed: the peer is still joining, or the keyword "
                "index is healing or full (see --capacity)"
            )
