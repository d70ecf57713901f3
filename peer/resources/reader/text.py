"""From bytes to text, a piece at a time: one emoji would make a whole file four bytes a letter."""

import codecs
import io
import json
from collections.abc import Iterator
from typing import Final, NamedTuple

from peer.resources.record import ResourceError, quote

_PIECE_BYTES: Final = 256 * 1024
_NOT_FOR_FILES: Final = ("idna", "punycode", "raw-unicode-escape", "unicode-escape", "utf-7")
"""Python has these codecs too, and some take quadratic time."""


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


def decode(data: bytes | bytearray, encoding: str | None) -> Iterator[str]:
    """The text of `data`, with no byte-order mark and with `\\n` for every kind of line end."""
    codec = _choose_codec(bytes(data[:4]), encoding)
    decoder = codecs.getincrementaldecoder(codec)()
    line_ends = io.IncrementalNewlineDecoder(None, translate=True)
    place = Place()
    for start in range(0, len(data), _PIECE_BYTES):
        end = start + _PIECE_BYTES
        last = end >= len(data)
        try:
            text = line_ends.decode(decoder.decode(data[start:end], last), last)
        except UnicodeDecodeError as error:
            good = line_ends.decode(error.object[: error.start].decode(codec, "replace"), True)
            raise ResourceError(
                f"{place.after(good, 0, len(good))}: byte 0x{error.object[error.start]:02x} is "
                f"not valid {codec.upper()}; save the file as UTF-8, or name its encoding, "
                "as in encoding=cp1252"
            ) from None
        if start == 0:
            text = text.removeprefix("\ufeff")
        place = place.after(text, 0, len(text))
        yield text


def _choose_codec(head: bytes, encoding: str | None) -> str:
    detected = json.detect_encoding(head).removesuffix("-sig")
    if not encoding:
        return detected
    try:
        "".encode(encoding)  # Refuses the codecs that are not for text, such as zlib.
        codec = codecs.lookup(encoding).name.removesuffix("-sig")
    except (LookupError, ValueError):
        codec = None
    if codec is None or codec in _NOT_FOR_FILES:
        raise ResourceError(f"unknown encoding {quote(encoding)}; try utf-8, utf-16 or cp1252")
    if codec in ("utf-16", "utf-32"):  # These names leave the byte order to the file.
        return detected if detected.startswith(codec) else f"{codec}-le"
    return codec
