"""From bytes to text, a piece at a time: one emoji would make a whole file four bytes a letter."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import Final, NamedTuple

from peer.resources.record import ResourceError, ResourceTooLarge
from protocol import limits

MIXED: Final = "utf-8+cp1252"
"""UTF-8 with stray bytes of Windows-1252, as when two files are joined."""

_PIECE_BYTES: Final = 256 * 1024
_ESCAPED_BYTE: Final = re.compile("[\udc80-\udcff]")
_STRAYS: Final = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(0x80, 0x100)
}


class Place(NamedTuple):
    line: int = 1
    column: int = 1

    def __str__(self) -> str:
        return f"line {self.line}" + (f", column {self.column}" if self.column > 1 else "")

    def after(self, text: str, start: int, end: int) -> "Place":
        """The place reached by reading `text[start:end]` from this one."""
        if lines := text.count("\n", start, end):
            return Place(self.line + lines, end - text.rfind("\n", start, end))
        return Place(self.line, self.column + end - start)


def row_too_large(place: Place) -> ResourceTooLarge:
    limit = f"{limits.RESOURCE_BYTES // limits.KIB} KiB"
    return ResourceTooLarge(f"{place}: a resource is larger than the limit of {limit}")


def decode(data: bytes | bytearray, codec: str, advice: str = "") -> Iterator[tuple[str, float]]:
    """The text of `data`, with no byte-order mark and with `\\n` for every kind of line end.

    With each piece comes the share of the data that has been read.
    """
    name, errors = ("utf-8", "surrogateescape") if codec == MIXED else (codec, "strict")
    decoder = codecs.getincrementaldecoder(name)(errors)
    line_ends = io.IncrementalNewlineDecoder(None, translate=True)
    place = Place()
    for start in range(0, len(data), _PIECE_BYTES):
        end = min(start + _PIECE_BYTES, len(data))
        last = end == len(data)
        try:
            text = line_ends.decode(decoder.decode(data[start:end], last), last)
        except UnicodeDecodeError as error:
            good = line_ends.decode(error.object[: error.start].decode(name, "replace"), True)
            raise ResourceError(
                f"{place.after(good, 0, len(good))}: byte 0x{error.object[error.start]:02x} is "
                f"not valid {codec.upper()}; save the file as UTF-8, or {advice}"
            ) from None
        except UnicodeError as error:  # The codecs with escape sequences give no offset.
            raise ResourceError(f"after {place}: not valid {codec.upper()}: {error}") from None
        if codec == MIXED and _ESCAPED_BYTE.search(text):
            text = text.translate(_STRAYS)
        if start == 0:
            text = text.removeprefix("\ufeff")
        place = place.after(text, 0, len(text))
        yield text, end / len(data)
