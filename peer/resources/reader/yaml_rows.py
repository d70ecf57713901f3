"""The rows of YAML.

PyYAML's loaders build a whole document at once, recurse without limit, and let aliases multiply.
So only its parser is used, and each row is built here from the events, within the limits.
"""

import json
import re
from collections.abc import Generator, Iterator
from typing import Any, Final, TypeVar

import yaml

from peer.resources.reader.listings import Listings
from peer.resources.reader.source import Rows, Source
from peer.resources.reader.text import Place, row_too_large
from peer.resources.reader.yaml_scalars import STANDARD_TAG, read_plain, read_tagged, unreadable_tag
from peer.resources.reader.yaml_versions import Versions
from peer.resources.record import TOO_DEEP, ResourceError, quote
from protocol import limits

T = TypeVar("T")
_Pausing = Generator[None, None, T]
"""Work that yields now and then, since one row may have a hundred thousand nodes."""

_NODES_PER_STEP: Final = 256
_LOADER: Final = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_COLLECTION_TAGS: Final = (None, "!", STANDARD_TAG + "map", STANDARD_TAG + "seq")
_MERGE_TAG: Final = STANDARD_TAG + "merge"
_BETWEEN_RESOURCES: Final = "between two resources, put a line of ---"
_ANCHOR_BYTES: Final = 150
"""What it takes to keep an anchor, beyond its name and its value."""


def read_yaml(source: Source) -> Rows:
    """Each document is a row, a sequence of rows, or a mapping that lists them under `items`."""
    stream = _Stream(source.text())
    try:
        yield from _Builder(stream, source).rows()
    except yaml.MarkedYAMLError as error:
        place, start = _place(error.problem_mark), _place(error.context_mark or error.problem_mark)
        within = "" if place.line == start.line else f" (in what starts on line {start.line})"
        raise ResourceError(f"{place}: not valid YAML: {error.problem}{within}") from None
    except UnicodeDecodeError as error:  # libyaml lets `!<%c0%80>` through, and gives no mark.
        place = yield from _find_escape(source, error.object[error.start], stream.row_place)
        raise ResourceError(f"{place}: not valid YAML: a tag's % escapes are not UTF-8") from None


def _find_escape(source: Source, byte: int, row: Place) -> _Pausing[Place]:
    """The first line, from the start of the `row`, with this byte escaped."""
    escape, place = re.compile(f"%{byte:02x}", re.IGNORECASE), Place()
    for piece in source.text():
        at = 0
        for found in escape.finditer(piece):
            place, at = place.after(piece, at, found.start()), found.start()
            if place.line >= row.line:
                return Place(place.line)
        place = place.after(piece, at, len(piece))
        yield
    return row


def _place(mark: Any) -> Place:
    return Place(mark.line + 1, mark.column + 1)


def _is_plain(event: Any) -> bool:
    return isinstance(event, yaml.ScalarEvent) and event.tag is None and not event.style


def _is_merge(key: Any) -> bool:
    return _is_plain(key) or getattr(key, "tag", None) == _MERGE_TAG


def _is_respelt(value: object, text: str) -> bool:
    return type(value) is float or (type(value) is int and str(value) != text)


class _Stream:
    """The text as a file. It refuses to let the parser read on and on within one row."""

    def __init__(self, pieces: Iterator[str]) -> None:
        self._pieces = pieces
        self._piece = ""
        self._at = 0
        self._place = self.row_place = Place()
        self._row_chars = 0

    def start_row(self, place: Place) -> None:
        self.row_place, self._row_chars = place, 0

    def read(self, size: int) -> str:
        if self._row_chars > limits.RESOURCE_TEXT_CHARS:
            raise row_too_large(self.row_place)
        while self._at >= len(self._piece):
            if (piece := next(self._pieces, None)) is None:
                return ""
            self._piece, self._at = piece.replace("\ufeff", ""), 0
        text = self._piece[self._at : self._at + size]
        # The parser would give only an offset, and the two parsers count it differently.
        if control := yaml.reader.Reader.NON_PRINTABLE.search(text):
            place = self._place.after(text, 0, control.start())
            raise ResourceError(f"{place}: YAML does not allow the character {quote(control[0])}")
        self._place = self._place.after(text, 0, len(text))
        self._at += size
        self._row_chars += len(text)
        return text


class _Builder:
    def __init__(self, stream: _Stream, source: Source) -> None:
        self._stream = stream
        self._source = source
        self._id_path = source.id_path() or ("id",)
        self._listings = Listings(source)
        self._versions = Versions(source)
        self._keys: list[str] = []
        """Those that lead to the current node."""
        self._events: Iterator[Any] = yaml.parse(stream, _LOADER)  # type: ignore[arg-type]
        self._anchors: dict[str, str] = {}
        """As JSON, which is compact, has a plain size, and gives each alias a copy of its own."""
        self._spellings: dict[str, str] = {}
        """Of the anchors that may be numbers, since that depends on the key above each alias."""
        self._repeated_bytes = 0
        self._nodes = 0
        self._row_place = Place()
        self._row_bytes = 0
        """No more than the current row will take as JSON."""

    def rows(self) -> Rows:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                self._anchors.clear()
                self._spellings.clear()
                yield from self._document(next(self._events))
                yield None
        self._versions.warn()

    def _document(self, event: Any) -> Rows:
        place = self._start_row(event)
        if isinstance(event, yaml.MappingStartEvent):
            yield from self._row_or_listing(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            for item in self._members():
                yield self._start_row(item), (yield from self._value(item))
        elif (value := (yield from self._value(event))) is not None:
            yield place, value

    def _row_or_listing(self, start: Any) -> Rows:
        """An `id` may follow the `items`, so those are held while they could be part of one row."""
        self._check_tag(start)
        named = self._source.options.items
        place, row, merged = self._row_place, dict[str, object](), dict[str, object]()
        items_key, is_listing = named or "items", False
        held: list[tuple[Place, object]] | None = None
        for key, event in self._pairs(row):
            if key == items_key and isinstance(event, yaml.SequenceStartEvent):
                self._check_tag(event)
                held, is_listing, total_bytes = [], bool(named), 0
                for item in self._members():
                    held.append((self._start_row(item), (yield from self._value(item))))
                    total_bytes += self._row_bytes
                    is_listing |= total_bytes > limits.RESOURCE_BYTES
                    if is_listing and not named and self._listings.has_id(row):
                        raise self._listings.too_large(place)
                    if is_listing:
                        yield from held
                        held.clear()
                row[items_key] = [item for _, item in held]
                self._start_row(start)
            else:
                yield from self._put(row, merged, key, event, 1)
        if named and held is None:
            raise ResourceError(f"{place}: there is no list under {quote(named)}")
        row = merged | row
        if is_listing and not named and self._listings.has_id(row):
            raise self._listings.too_large(place)
        if is_listing or (held is not None and (named or self._listings.may_be_one(row))):
            self._listings.note_expanded(place, row)
            yield from held or ()
        else:
            yield place, row

    def _start_row(self, event: Any) -> Place:
        self._row_place, self._row_bytes = Place(event.start_mark.line + 1), 0
        self._stream.start_row(self._row_place)
        return self._row_place

    def _members(self) -> Iterator[Any]:
        """The first event of each member of the collection that has just started."""
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _pairs(self, mapping: dict[str, object]) -> Iterator[tuple[str | None, Any]]:
        """Each key, which is text, or None for a merge, and the first event of its value."""
        has_merged = False
        for event in self._members():
            key = self._recall(event) if isinstance(event, yaml.AliasEvent) else None
            if isinstance(event, yaml.ScalarEvent):
                key = event.value
                if event.tag is not None and (key, event.tag) != ("<<", _MERGE_TAG):
                    self._tagged(event)  # Only to check the tag.
                if event.anchor is not None:
                    self._remember(event, key)
            if not isinstance(key, str):
                raise ResourceError(f"{_place(event.start_mark)}: a key must be text")
            merges = key == "<<" and _is_merge(event)
            if has_merged if merges else key in mapping:
                advice = "write <<: [*a, *b]" if merges else _BETWEEN_RESOURCES
                raise ResourceError(
                    f"{_place(event.start_mark)}: the key {quote(key)} is repeated; {advice}"
                )
            has_merged |= merges
            self._grow(len(key) + 3)
            yield None if merges else key, next(self._events)

    def _put(
        self,
        own: dict[str, object],
        merged: dict[str, object],
        key: str | None,
        event: Any,
        depth: int,
    ) -> _Pausing[None]:
        if key is not None:
            self._keys.append(key)
            own[key] = yield from self._value(event, key, depth)
            self._keys.pop()
            return
        value = yield from self._value(event, "<<", depth)
        for other in reversed(value) if isinstance(value, list) else (value,):
            if not isinstance(other, dict):
                raise ResourceError(f"{_place(event.start_mark)}: << can merge only mappings")
            merged |= other

    def _value(self, event: Any, key: str = "", depth: int = 0) -> _Pausing[object]:
        """Build the node that starts with `event`, inside `depth` collections."""
        self._nodes += 1
        if self._nodes % _NODES_PER_STEP == 0:
            yield
        if isinstance(event, yaml.AliasEvent):
            value = self._recall(event)
            spelling = self._spellings.get(str(event.anchor))
            return value if spelling is None else self._plain(event, spelling, key, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event, key, depth)
        elif depth >= limits.RESOURCE_DEPTH:
            raise ResourceError(f"{_place(event.start_mark)}: {TOO_DEEP}")
        else:
            self._check_tag(event)
            self._grow(2)
            value = yield from self._collection(event, key, depth + 1)
        if event.anchor is not None:
            self._remember(event, value)
            if _is_plain(event) and event.value[:1].isdigit():
                self._spellings[event.anchor] = event.value
        return value

    def _collection(self, start: Any, key: str, depth: int) -> _Pausing[object]:
        if isinstance(start, yaml.SequenceStartEvent):
            items = []
            for event in self._members():
                items.append((yield from self._value(event, key, depth)))
            return items
        own, merged = dict[str, object](), dict[str, object]()
        for own_key, event in self._pairs(own):
            yield from self._put(own, merged, own_key, event, depth)
        return merged | own if merged else own

    def _scalar(self, event: Any, key: str, depth: int) -> object:
        if event.tag is not None:
            value = self._as_id(self._tagged(event), event.value, key, depth)
        else:
            value = event.value if event.style else self._plain(event, event.value, key, depth)
        self._grow(len(value) + 2 if isinstance(value, str) else 2)
        return value

    def _plain(self, event: Any, text: str, key: str, depth: int) -> object:
        try:
            value = read_plain(text, key)
        except ResourceError as error:
            raise ResourceError(f"{_place(event.start_mark)}: {error}") from None
        if value is not text:
            value = self._as_id(value, text, key, depth)
        if "." in text:
            self._versions.observe(self._keys, event.start_mark.line + 1, text, value)
        return value

    def _tagged(self, event: Any) -> object:
        try:
            return read_tagged(event.value, event.tag)
        except ResourceError as error:
            raise ResourceError(f"{_place(event.start_mark)}: {error}") from None

    def _as_id(self, value: object, text: str, key: str, depth: int) -> object:
        """As a number, `12kB` would give the id 12000, and `1.10` none at all."""
        return text if self._id_path[depth - 1 :] == (key,) and _is_respelt(value, text) else value

    def _check_tag(self, event: Any) -> None:
        if event.tag not in _COLLECTION_TAGS:
            raise ResourceError(f"{_place(event.start_mark)}: {unreadable_tag(event.tag, 'this')}")

    def _remember(self, event: Any, value: object) -> None:
        try:
            text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
        except RecursionError:
            raise ResourceError(f"{_place(event.start_mark)}: {TOO_DEEP}") from None
        self._anchors[event.anchor] = text
        self._spellings.pop(event.anchor, None)
        self._repeat(event, len(event.anchor) + len(text) + _ANCHOR_BYTES)

    def _recall(self, event: Any) -> object:
        place = _place(event.start_mark)
        if (text := self._anchors.get(event.anchor)) is None:
            raise ResourceError(f"{place}: no finished anchor is called {quote(event.anchor)}")
        self._grow(len(text))
        self._repeat(event, len(text))
        try:
            return json.loads(text)
        except RecursionError:
            raise ResourceError(f"{place}: {TOO_DEEP}") from None

    def _grow(self, size: int) -> None:
        self._row_bytes += size
        if self._row_bytes > limits.RESOURCE_BYTES:
            raise row_too_large(self._row_place)

    def _repeat(self, event: Any, size: int) -> None:
        self._repeated_bytes += size
        if self._repeated_bytes > limits.UPLOAD_BYTES:
            raise ResourceError(
                f"{_place(event.start_mark)}: anchors and aliases stand for more than the limit "
                f"of {limits.UPLOAD_BYTES // limits.MIB} MiB in one file"
            )
