"""Chooses a file's encoding: the one named, a byte-order mark, UTF-8, and only then a guess."""

import codecs
import json
import re
from collections.abc import Generator
from itertools import islice
from typing import Final

from peer.resources.reader.source import Source
from peer.resources.reader.text import MIXED, decode
from peer.resources.record import ResourceError, quote

_NOT_FOR_FILES: Final = ("idna", "punycode", "raw-unicode-escape", "unicode-escape", "utf-7")
"""Python has these codecs too, and some take quadratic time."""
_NOT_TEXT: Final = {
    b"PK\x03\x04": "a workbook or a zip archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed; unpack it with gunzip",
    b"%PDF-": "a PDF; export the data as CSV",
}
_MARKS: Final = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_HEAD_BYTES: Final = 4096

_WESTERN: Final = "cp1252"
_CODE_PAGES: Final = (
    *(_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp850", "cp866", "koi8_r", "mac_roman", "cp932", "euc_jp", "gb18030", "big5", "cp949"),
)
"""Those that people save in. Among all of Python's, a rare one often wins by chance."""
_SAMPLE_WORDS: Final = 200
_SAMPLE_PIECES: Final = 4
_WORD: Final = re.compile("[A-Za-z]{0,20}+[\x80-\xff][@-~\x80-\xff]{0,200}+[\x80-\xbf]{0,3}")
"""In bytes read as Latin-1. The second byte of an East Asian character may be ASCII, and a long
word must not be cut inside a character of UTF-8."""
_NOT_WESTERN: Final = re.compile(
    r"[^\x00-\x7f]{3}|[a-z][\u0152\u0160\u017d\xc0-\xde]|[\ufffd\u0192]"
    r"|[A-Za-z][\u201a\u201e\u2020\u2021\u02c6\u2030\u2039\xa1-\xa8\xb1-\xb3\xb6\xb8-\xbf][a-z]"
)
"""What other code pages turn into: runs of accents, and capitals or signs inside a word."""
_ENOUGH_BYTES: Final = 24
_ENOUGH_ODD_BYTES: Final = 6
_AS_GOOD: Final = 0.02
"""A difference in charset-normalizer's measure of mess that is only noise."""


def choose_encoding(source: Source) -> Generator[None, None, str]:
    """Yields after each piece that it checks."""
    head = bytes(source.data[:_HEAD_BYTES])
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise ResourceError(f"this is not text: it is {what}")
    unicode = _unicode_form(head)
    if source.options.encoding:
        return _named(source.options.encoding, unicode, marked=head.startswith(_MARKS))
    if unicode != "utf-8" or head.startswith(_MARKS):
        return unicode
    try:
        for _ in decode(source.data, unicode):
            yield
    except ResourceError:
        return (yield from _guess(source))
    return unicode


def _unicode_form(head: bytes) -> str:
    form = json.detect_encoding(head).removesuffix("-sig")
    # That looks at four bytes only, which have no zero if the first letters are not Latin.
    if form == "utf-8" and head.count(0) > len(head) // 8:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return form


def _named(encoding: str, unicode: str, *, marked: bool) -> str:
    try:
        "".encode(encoding)  # Refuses the codecs that are not for text, such as zlib.
        codec = codecs.lookup(encoding).name.removesuffix("-sig")
    except (LookupError, ValueError):
        codec = None
    if codec is None or codec in _NOT_FOR_FILES:
        raise ResourceError(f"unknown encoding {quote(encoding)}; try utf-8, utf-16 or cp1252")
    if marked and not codec.startswith(unicode):
        raise ResourceError(f"the file's byte-order mark says {unicode}, not {quote(encoding)}")
    if codec in ("utf-16", "utf-32"):  # These names leave the byte order to the file.
        return unicode if unicode.startswith(codec) else f"{codec}-le"
    return codec


def _guess(source: Source) -> Generator[None, None, str]:
    lines = yield from _unusual_words(source.data)
    invalid = [word for word in lines if not _is_utf8(word)]
    if not invalid:  # The sample cut a word at the fault. Reading the text will report it.
        return "utf-8"
    if 2 * len(invalid) <= len(lines):
        codec, shown = MIXED, _WESTERN
    else:
        codec = shown = _detect(b" ".join(lines))
    source.warn(
        f"line {lines[invalid[0]]} is not UTF-8, and was read as {shown}: "
        f"{quote(invalid[0].decode(shown, 'replace'))}; if that is wrong, "
        f"use {source.spell('encoding', 'NAME')}"
    )
    return codec


def _unusual_words(data: bytes | bytearray) -> Generator[None, None, dict[bytes, int]]:
    """Distinct words that are not ASCII, and their lines. The rest would drown them out."""
    lines: dict[bytes, int] = {}
    line, pieces_left = 1, _SAMPLE_PIECES
    for piece, _ in decode(data, "latin-1"):
        if not piece.isascii():
            words = {word: word.encode("latin-1") for word in dict.fromkeys(_WORD.findall(piece))}
            invalid = next((word for word, raw in words.items() if not _is_utf8(raw)), None)
            room = max(0, _SAMPLE_WORDS - len(lines))
            for word in (*islice(words, room), *([invalid] if invalid else ())):
                lines.setdefault(words[word], line + piece.count("\n", 0, piece.index(word)))
            if invalid and not (pieces_left := pieces_left - 1):
                break
        line += piece.count("\n")
        yield
    return lines


def _is_utf8(word: bytes) -> bool:
    return word.decode(errors="ignore").encode() == word


def _detect(sample: bytes) -> str:
    odd = len(_NOT_WESTERN.findall(sample.decode(_WESTERN, "replace"))) > 1
    if sum(byte > 0x7F for byte in sample) < (_ENOUGH_ODD_BYTES if odd else _ENOUGH_BYTES):
        return _WESTERN

    from charset_normalizer import from_bytes

    matches = from_bytes(sample, cp_isolation=[*_CODE_PAGES], preemptive_behaviour=False)
    ranked = [match for match in matches if match.chaos <= matches[0].chaos + _AS_GOOD]
    others = [match for match in ranked if _WESTERN not in match.could_be_from_charset]
    if others and (odd or others == ranked):
        return codecs.lookup(others[0].encoding).name
    return _WESTERN
