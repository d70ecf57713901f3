"""A quick look at a JSON file, to refuse one that is too much for us before building any of it.

Only string methods touch the text, so this is ten times faster than reading it. It checks
no syntax: of a file that is not JSON it gives figures that mean nothing, and the reader objects.
"""

from array import array
from itertools import accumulate
from sys import getsizeof
from typing import Final

from protocol import limits

_MOST_PER_BYTE: Final = 20
"""More than a byte of a string or a number can grow to."""

# CPython's sizes, rounded as its allocator does. A test compares the total with the truth.
_ROW_BYTES: Final = 300
"""The record itself, and its entries in the reader's and the catalog's tables."""
_CONTAINER_BYTES: Final = 64
_FIRST_KEY_BYTES: Final = 88
_KEY_BYTES: Final = 20
_ELEMENT_BYTES: Final = 8
_NUMBER_BYTES: Final = 32
_ROUNDING_BYTES: Final = 8
_SHARED_CHARS: Final = 64
"""Records share equal strings up to this length."""

_SHAPES: Final = bytes.maketrans(b"123456789.eE-", b"0" * 13)
_DEPTH_STEPS: Final = bytes.maketrans(b"{}", b"\x01\xff")
_NOT_BRACES: Final = bytes(set(range(256)) - set(b"{}"))


def is_surely_small(data: bytes | bytearray) -> bool:
    """Whether even the worst file with this size and these brackets is within the limits."""
    most = _MOST_PER_BYTE * len(data)
    if most > limits.UPLOAD_MEMORY_BYTES:
        return False
    objects, lists = data.count(b"{"), data.count(b"[")
    most += (_ROW_BYTES + _FIRST_KEY_BYTES) * objects + _CONTAINER_BYTES * (objects + lists)
    return objects <= limits.UPLOAD_RECORDS and most <= limits.UPLOAD_MEMORY_BYTES


class Survey:
    """Running figures for the text so far."""

    def __init__(self) -> None:
        self.rows = 0
        """The objects that lie in no other. A list under `items` counts as one."""
        self.memory_bytes = 0
        """About what the records will take once parsed."""
        self._depth = 0
        self._unfinished = ""
        """The quote of a string that the last piece left open, and any half of an escape."""

    def add(self, piece: str) -> None:
        text = self._unfinished + piece
        if "\\" in text:
            text = text.replace("\\\\", "_").replace('\\"', "_")
        parts = text.split('"')
        self._unfinished = ""
        if len(parts) % 2 == 0:
            self._unfinished = '"\\' if text.endswith("\\") else '"'
        self._add_strings(parts[1::2])
        self._add_structure("s".join(parts[::2]).encode("ascii", "ignore"))

    def _add_strings(self, strings: list[str]) -> None:
        kept = [*set(strings)]
        if len(kept) < len(strings) and max(map(len, kept)) > _SHARED_CHARS:
            kept = [string for string in kept if len(string) <= _SHARED_CHARS]
            kept += [string for string in strings if len(string) > _SHARED_CHARS]
        parsed = sum(map(getsizeof, kept)) + _ROUNDING_BYTES * len(kept)
        spelt = "".join(strings)
        if "\\u" in spelt:  # One escaped emoji makes a whole string four bytes a letter.
            parsed += sum(3 * len(string) for string in kept if "\\ud" in string.lower())
        self.memory_bytes += parsed + len(spelt.encode(errors="replace")) + len(strings)

    def _add_structure(self, outside_strings: bytes) -> None:
        shape = outside_strings.translate(_SHAPES, b" \t\n")
        steps = array("b", shape.translate(_DEPTH_STEPS, _NOT_BRACES))
        depths = list(accumulate(steps, initial=self._depth))
        rows, self._depth = depths.count(0) - (self._depth == 0), depths[-1]
        objects, lists, keys = shape.count(b"{"), shape.count(b"["), shape.count(b":")
        filled = objects - shape.count(b"{}")
        elements = lists + shape.count(b",") - (keys - filled)
        # Small integers are shared, and they are nearly all the numbers under three characters.
        numbers = sum(map(shape.count, (b":000", b",000", b"[000"))) + outside_strings.count(b"-")
        self.rows += rows
        self.memory_bytes += (
            len(shape)
            + _ROW_BYTES * rows
            + _CONTAINER_BYTES * (objects + lists)
            + _FIRST_KEY_BYTES * filled
            + _KEY_BYTES * keys
            + _ELEMENT_BYTES * max(0, elements)
            + _NUMBER_BYTES * numbers
        )
