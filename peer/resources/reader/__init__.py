"""From the bytes of a user's file to records.

    bytes --encodings, text--> pieces --formats, *_rows--> rows --ids--> records

Every step streams, and yields None when it has worked for a while with nothing to show. So a peer
can read a large file in slices, between its other work.
"""

import re
from collections.abc import Generator, Iterator
from typing import Final

from peer.resources.reader import json_rows
from peer.resources.reader.encodings import choose_encoding
from peer.resources.reader.formats import choose_format, is_all_comments, suffix_format
from peer.resources.reader.ids import name_rows
from peer.resources.reader.options import Options
from peer.resources.reader.source import Report, Source
from peer.resources.reader.survey import Survey, is_surely_small
from peer.resources.reader.table_rows import read_table
from peer.resources.record import Record, ResourceError, ResourceTooLarge
from protocol import limits

__all__ = ["Options", "Report", "Source", "iter_records", "read_records", "read_stepwise"]

_HEAD_CHARS: Final = 256 * 1024
_HEAD_LINES: Final = re.compile(r"(?:.*+\n){1000}")
_WEIGHED_BYTES: Final = 256 * 1024
_TABLE_OPTIONS: Final = Options.model_fields.keys() - {"id", "format", "encoding", "items"}
_STRIPPED: Final = (
    "the body has no line ends, which `curl -d @file` strips; use `curl --data-binary @file`"
)

_Steps = Iterator[Record | None]


def read_records(source: Source) -> list[Record]:
    """Every record of one upload, within the limits on an upload. It may take seconds."""
    return [record for record in read_stepwise(source) if record is not None]


def read_stepwise(source: Source) -> _Steps:
    """As `read_records`, for a caller that must pause."""
    if len(source.data) > limits.UPLOAD_BYTES:
        raise _too_large("larger than", f"{limits.UPLOAD_BYTES // limits.MIB} MiB")
    head = yield from _identify(source)
    steps = _records(source, head)
    if not source.report.format.startswith("json"):
        steps = _weighed(steps)
    elif not is_surely_small(source.data):
        survey = Survey()
        for piece in source.text():
            survey.add(piece)
            _check(survey.rows, survey.memory_bytes)
            yield None
    for step in steps:
        _check(source.report.rows)
        yield step


def iter_records(source: Source) -> _Steps:
    """The records of a file of any size. Only their ids are kept, and an error may come late."""
    head = yield from _identify(source)
    yield from _records(source, head)


def _identify(source: Source) -> Generator[None, None, str]:
    """Settle the encoding and the format. Returns the first lines of the text."""
    report = source.report
    report.encoding = yield from choose_encoding(source)
    head = ""
    for piece in source.text():
        if len(head := head + piece) >= _HEAD_CHARS:
            break
    if enough := _HEAD_LINES.match(head := head[:_HEAD_CHARS]):
        head = enough[0]
    report.format = choose_format(source, head)

    # An option that does nothing would leave its user believing in it.
    idle = {"items"} if report.format in ("csv", "tsv") else _TABLE_OPTIONS
    for option in source.options.model_dump(include=idle, exclude_defaults=True):
        raise ResourceError(
            f"the option {source.option_prefix}{option} is not for {report.format.upper()}; if "
            f"the file is something else, use {source.spell('format', 'NAME')}"
        )
    return head


def _records(source: Source, head: str) -> _Steps:
    format = source.report.format
    if format in ("json", "jsonl"):
        yield from name_rows(source, json_rows.read_json(source), source.id_path())
        return
    if format == "yaml":
        from peer.resources.reader.yaml_rows import read_yaml

        steps = name_rows(source, read_yaml(source), source.id_path())
    else:
        steps = name_rows(source, read_table(source, head), None)

    stripped = source.name is None and bool(head.strip()) and "\n" not in head
    try:
        yield from steps
    except ResourceError as error:
        if stripped:
            raise ResourceError(f"{_STRIPPED} ({error})") from None
        raise
    if stripped and not source.report.rows:
        raise ResourceError(_STRIPPED)
    is_guess = format == "yaml" and not (source.options.format or suffix_format(source))
    if is_guess and not source.report.rows and is_all_comments(head):
        source.warn(
            "every line starts with #, and was skipped as a comment; if this is a table, "
            f"use {source.spell('format', 'csv')}"
        )


def _weighed(steps: _Steps) -> _Steps:
    """Keeps to the limit on memory where, unlike in JSON, the text does not foretell it."""
    survey, unweighed = Survey(), bytearray()
    for record in steps:
        if record is not None:
            unweighed += record.json
        if len(unweighed) >= _WEIGHED_BYTES:
            survey.add(unweighed.decode())
            unweighed.clear()
            _check(survey.rows, survey.memory_bytes)
        yield record


def _check(rows: int, memory_bytes: int = 0) -> None:
    if rows > limits.UPLOAD_RECORDS:
        raise _too_large("more than", f"{limits.UPLOAD_RECORDS:,} resources")
    if memory_bytes > limits.UPLOAD_MEMORY_BYTES:
        limit = f"{limits.UPLOAD_MEMORY_BYTES // limits.MIB} MiB of memory"
        raise _too_large("once parsed, this would take more than", limit)


def _too_large(excess: str, limit: str) -> ResourceTooLarge:
    return ResourceTooLarge(
        f"{excess} the limit of {limit} for one upload; split it, or use `ringseek load`"
    )
