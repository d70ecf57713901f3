"""From the bytes of a user's file to records.

Three steps, each of which streams: `text` decodes, a format finds the rows, and `ids` names them.
A new format is one module and one line in `_FORMATS`.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Final

from peer.resources.reader import json_rows
from peer.resources.reader.ids import name_rows
from peer.resources.reader.survey import Survey, is_surely_small
from peer.resources.reader.text import Place, decode
from peer.resources.record import Record, ResourceError, ResourceTooLarge, quote
from protocol import limits

__all__ = ["iter_records", "read_records", "read_stepwise"]

_Format = Callable[[Iterator[str]], Iterator[tuple[Place, object]]]

_FORMATS: Final[Mapping[str, _Format]] = {
    "json": json_rows.read_any,
    "jsonl": json_rows.read_lines,
    "ndjson": json_rows.read_lines,
}


def read_records(
    data: bytes,
    *,
    id_path: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
) -> list[Record]:
    """Every record of one upload, within the limits on an upload. It may take seconds."""
    steps = read_stepwise(data, id_path=id_path, format=format, encoding=encoding)
    return [record for record in steps if record is not None]


def read_stepwise(
    data: bytes | bytearray,
    *,
    id_path: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
) -> Iterator[Record | None]:
    """As `read_records`, for a caller that must pause. A step that made no record gives None."""
    if len(data) > limits.UPLOAD_BYTES:
        raise _too_large("larger than", f"{limits.UPLOAD_BYTES // limits.MIB} MiB")
    records = iter_records(data, id_path=id_path, format=format, encoding=encoding)
    if not is_surely_small(data):
        survey = Survey()
        for piece in decode(data, encoding):
            survey.add(piece)
            _check_count(survey.rows)
            if survey.memory_bytes > limits.UPLOAD_MEMORY_BYTES:
                limit = f"{limits.UPLOAD_MEMORY_BYTES // limits.MIB} MiB of memory"
                raise _too_large("once parsed, this would take more than", limit)
            yield None
    for count, record in enumerate(records, 1):
        _check_count(count)
        yield record


def iter_records(
    data: bytes | bytearray,
    *,
    id_path: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
) -> Iterator[Record]:
    """The records of a file of any size. Only their ids are kept, and an error may come late."""
    read_rows = _FORMATS.get((format or "json").lower())
    if read_rows is None:
        raise ResourceError(f"unknown format {quote(format or '')}; use {', '.join(_FORMATS)}")
    return name_rows(read_rows(decode(data, encoding)), id_path)


def _check_count(count: int) -> None:
    if count > limits.UPLOAD_RECORDS:
        raise _too_large("more than", f"{limits.UPLOAD_RECORDS:,} resources")


def _too_large(excess: str, limit: str) -> ResourceTooLarge:
    return ResourceTooLarge(
        f"{excess} the limit of {limit} for one upload; split it, or use `ringseek load`"
    )
