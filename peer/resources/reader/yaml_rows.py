"""The rows of YAML.

PyYAML's loaders build a whole document at once, recurse without limit, and let aliases multiply.
So only its parser is used, and each row is built here from the events, within the limits.
"""

import json
from collections.abc import Generator, Iterator
from typing import Any, Final, TypeVar

import yaml

from peer.resources.reader.source import Rows, Source
from peer.resources.reader.text import Place, row_too_large
from peer.resources.reader.yaml_scalars import STANDARD_TAG, read_plain, read_tagged, unreadable_tag
from peer.resources.record import TOO_DEEP, ResourceError, quote
from protocol import limits
from protocol.query import parse_path

T = TypeVar("T")
_Pausing = Generator[None, None, T]
"""Work that yields now and then, since one row may have a hundred thousand nodes."""

_NODES_PER_STEP: Final = 256
_LOADER: Final = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_COLLECTION_TAGS: Final = (None, "!", STANDARD_TAG + "map", STANDARD_TAG + "seq")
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


def _place(mark: Any) -> Place:
    return Place(mark.line + 1, mark.column + 1)


def _is_respelt(value: object, text: str) -> bool:
    return type(value) is float or (type(value) is int and str(value) != text)


class _Stream:
    """The text as a file. It refuses to let the parser read on and on within one row."""

    def __init__(self, pieces: Iterator[str]) -> None:
        self._pieces = pieces
        self._piece = ""
        self._at = 0
        self._place = self._row_place = Place()
        self._row_chars = 0

    def start_row(self, place: Place) -> None:
        self._row_place, self._row_chars = place, 0

    def read(self, size: int) -> str:
        if self._row_chars > limits.RESOURCE_TEXT_CHARS:
            raise row_too_large(self._row_place)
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
        self._id_path = parse_path(source.options.id or "id")
        self._events: Iterator[Any] = yaml.parse(stream, _LOADER)  # type: ignore[arg-type]
        self._anchors: dict[str, str] = {}
        """As JSON, which is compact, has a plain size, and gives each alias a copy of its own."""
        self._repeated_bytes = 0
        self._nodes = 0
        self._row_place = Place()
        self._row_bytes = 0
        """No more than the current row will take as JSON."""

    def rows(self) -> Rows:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                self._anchors.clear()
                yield from self._document(next(self._events))
                yield None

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
                held, is_listing, total_bytes = [], bool(named), 0
                for item in self._members():
                    held.append((self._start_row(item), (yield from self._value(item))))
                    total_bytes += self._row_bytes
                    is_listing |= total_bytes > limits.RESOURCE_BYTES
                    if is_listing and "id" in row and not named:
                        raise row_too_large(place)
                    if is_listing:
                        yield from held
                        held.clear()
                row[key] = [item for _, item in held]
                self._start_row(start)
            else:
                yield from self._put(row, merged, key, event, 1)
        if named and held is None:
            raise ResourceError(f"{place}: there is no list under {quote(named)}")
        if is_listing and "id" in row and not named:
            raise row_too_large(place)
        if held is not None and "id" not in row and all(isinstance(v, dict) for _, v in held):
            yield from held
        elif not is_listing:
            yield place, merged | row

    def _start_row(self, event: Any) -> Place:
        self._row_place, self._row_bytes = Place(event.start_mark.line + 1), 0
        self._stream.start_row(self._row_place)
        return self._row_place

    def _members(self) -> Iterator[Any]:
        """The first event of each member of the collection that has just started."""
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _pairs(self, mapping: dict[str, object]) -> Iterator[tuple[str, Any]]:
        """Each key, which is always text, and the first event of its value."""
        for event in self._members():
            key = self._recall(event) if isinstance(event, yaml.AliasEvent) else None
            if isinstance(event, yaml.ScalarEvent):
                key = event.value
                if event.anchor is not None:
                    self._remember(event, key)
            if not isinstance(key, str):
                raise ResourceError(f"{_place(event.start_mark)}: a key must be text")
            if key in mapping:
                raise ResourceError(
                    f"{_place(event.start_mark)}: the key {quote(key)} is repeated; between two "
                    "resources, put a line of ---"
                )
            self._grow(len(key) + 3)
            yield key, next(self._events)

    def _put(
        self, own: dict[str, object], merged: dict[str, object], key: str, event: Any, depth: int
    ) -> _Pausing[None]:
        value = yield from self._value(event, key, depth)
        if key != "<<":
            own[key] = value
            return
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
            return self._recall(event)
        value: object
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event, key)
            # As a number, `12kB` would give the id 12000, and `1.10` none at all.
            if self._id_path[depth - 1 :] == (key,) and _is_respelt(value, event.value):
                value = event.value
        elif depth >= limits.RESOURCE_DEPTH:
            raise ResourceError(f"{_place(event.start_mark)}: {TOO_DEEP}")
        else:
            self._check_tag(event)
            self._grow(2)
            value = yield from self._collection(event, key, depth + 1)
        if event.anchor is not None:
            self._remember(event, value)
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

    def _scalar(self, event: Any, key: str) -> object:
        try:
            if event.tag is not None:
                value = read_tagged(event.value, event.tag)
            else:
                value = event.value if event.style else read_plain(event.value, key)
        except ResourceError as error:
            raise ResourceError(f"{_place(event.start_mark)}: {error}") from None
        self._grow(len(value) + 2 if isinstance(value, str) else 2)
        return value

    def _check_tag(self, event: Any) -> None:
        if event.tag not in _COLLECTION_TAGS:
            raise ResourceError(f"{_place(event.start_mark)}: {unreadable_tag(event.tag, 'this')}")

    def _remember(self, event: Any, value: object) -> None:
        try:
            text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
        except RecursionError:
            raise ResourceError(f"{_place(event.start_mark)}: {TOO_DEEP}") from None
        self._anchors[event.anchor] = text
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
