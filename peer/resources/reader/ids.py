"""Gives each row its id, by the same rules for every format."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any, Final

from peer.resources.reader.listings import warn_of_a_wrapper, warn_of_pages
from peer.resources.reader.source import Rows, Source
from peer.resources.reader.text import Place
from peer.resources.record import (
    TOO_DEEP,
    Record,
    ResourceError,
    id_text,
    kind_of,
    make_record,
    quote,
)
from protocol.query import Path, format_path, values_at

# Stored ids depend on this spelling. Changing it would make a reloaded file double its rows.
_CANONICAL: Final = json.JSONEncoder(sort_keys=True, separators=(",", ":"), check_circular=False)
_DIGEST_DIGITS: Final = 16


def name_rows(source: Source, rows: Rows, path: Path | None) -> Iterator[Record | None]:
    report = source.report
    places: dict[str, Place] = {}
    copies: dict[str, int] = {}
    first_unnamed: dict[str, Any] = {}
    for step in rows:
        if step is None:
            yield None
            continue
        place, row = step
        try:
            if not isinstance(row, dict):
                raise ResourceError(f"a resource must be a JSON object, not {kind_of(row)}")
            if path is not None:
                row["id"] = _id_at(row, path)
            id = row.get("id")
            record = make_record(_derive_id(row, copies) if id is None else id, row)
            if (first := places.setdefault(record.id, place)) is not place:
                raise ResourceError(f"the id {quote(record.id)} is already used on {first}")
        except ResourceError as error:
            raise type(error)(f"{place}: {error}") from None
        except RecursionError:  # Ids are sought before the depth is checked.
            raise ResourceError(f"{place}: {TOO_DEEP}") from None
        if id is None and len(places) == 1:
            first_unnamed = row
        if len(places) > report.rows:
            report.rows = len(places)
        yield record
    if len(places) == 1:
        warn_of_a_wrapper(source, record.document, has_id=not copies)
    else:
        warn_of_pages(source, first_unnamed)


def _id_at(row: dict[str, Any], path: Path) -> str:
    # Falling back to another id would let a mistyped path pass unnoticed.
    found = [value for value in values_at(row, path) if value is not None]
    if len(found) != 1:
        reached = f"{len(found)} values" if found else "nothing"
        raise ResourceError(f"the id path {quote(format_path(path))} reaches {reached}")
    return id_text(found[0])


def _derive_id(row: dict[str, Any], copies: dict[str, int]) -> str:
    digest = hashlib.sha256(_CANONICAL.encode(row).encode()).hexdigest()[:_DIGEST_DIGITS]
    copy = copies[digest] = copies.get(digest, 0) + 1
    return digest if copy == 1 else f"{digest}-{copy}"
