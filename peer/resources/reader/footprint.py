"""How much memory parsed records take, so that an upload is refused before it exhausts ours."""

from sys import getsizeof
from typing import Any, Final

from peer.resources.record import Record

MOST_PER_BYTE: Final = 64
"""More than the values in one byte of a file can grow to."""

_PER_RECORD_BYTES: Final = 400
"""The record itself, and its entries in the reader's and the catalog's tables."""
_ROUNDING_BYTES: Final = 8
_RECENT_VALUES: Final = 16_384


class Footprint:
    """A running estimate. Values that records share, as they do their keys, count once."""

    def __init__(self) -> None:
        self._bytes = 0
        self._recent: set[int] = set()

    def add(self, record: Record) -> int:
        """Count `record`, which the caller keeps alive, and return the total."""
        recent, total = self._recent, _PER_RECORD_BYTES + len(record.json)
        if len(recent) > _RECENT_VALUES:
            recent.clear()
        values: list[Any] = [record.document]
        for value in values:
            if type(value) is dict:
                values += value
                values += value.values()
            elif type(value) is list:
                values += value
            elif id(value) in recent:
                continue
            else:
                recent.add(id(value))
            total += getsizeof(value) + _ROUNDING_BYTES
        self._bytes += total
        return self._bytes
