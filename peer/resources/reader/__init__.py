"""From the bytes of a user's file to records.

Three steps, each of which streams: `text` decodes, a format finds the rows, and `ids` names them.
A new format is one module and one line in `_FORMATS`.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Final

from peer.resources.reader import json_rows
from peer.resources.reader.footprint import MOST_PER_BYTE, Footprint
from peer.resources.reader.ids import name_rows
from peer.resources.reader.text import Place, decode
from peer.resources.record import Record, ResourceError, ResourceTooLarge, quote
from protocol import limits

__all__ = ["iter_records", "read_records"]

_Format = Callable[[Iterator[str]], Iterator[tuple[Place, object]]]

_FORMATS: Final[Mapping[str, _Format]] = {
    "json": json_rows.read_any,
    "jsonl": json_rows.read_lines,
    "ndjson": json_rows.read_lines,
}
_SPLIT_IT: Final = "split it, or use `ringseek load`"


def read_records(
    data: bytes,
    *,
    id_path: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
) -> list[Record]:
    """Every record of one upload, within the limits on an upload. Run it in a thread."""
    if len(data) > limits.UPLOAD_BYTES:
        raise ResourceTooLarge(
            f"larger than the limit of {limits.UPLOAD_BYTES // limits.MIB} MiB "
            f"for one upload; {_SPLIT_IT}"
        )
    could_overflow = len(data) * MOST_PER_BYTE > limits.UPLOAD_MEMORY_BYTES
    footprint = Footprint()
    records: list[Record] = []
    for record in iter_records(data, id_path=id_path, format=format, encoding=encoding):
        records.append(record)
        if len(records) > limits.UPLOAD_RECORDS:
            raise ResourceTooLarge(
                f"more than the limit of {limits.UPLOAD_RECORDS:,} resources "
                f"for one upload; {_SPLIT_IT}"
            )
        if could_overflow and footprint.add(record) > limits.UPLOAD_MEMORY_BYTES:
            raise ResourceTooLarge(
                f"the first {len(records):,} resources take more than the limit of "
                f"{limits.UPLOAD_MEMORY_BYTES // limits.MIB} MiB of memory "
                f"for one upload; {_SPLIT_IT}"
            )
    return records


def iter_records(
    data: bytes,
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
