"""Tells a resource from an object that only lists resources, alike in JSON and in YAML."""

from typing import Any, Final

from peer.resources.reader.source import Source
from peer.resources.reader.text import Place, row_too_large
from peer.resources.record import ResourceTooLarge, quote
from protocol.query import Path, values_at

_NAME_KEYS: Final = ("name", "host", "hostname", "uid", "uuid")
_PAGE_KEYS: Final = frozenset(
    {"data", "entries", "objects", "records", "resources", "results", "rows", "value", "values"}
)
"""Under which web APIs list what a page holds."""


class Listings:
    """Judges the top-level objects of one file."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._id_path = source.id_path()
        self._has_warned = False

    def has_id(self, document: dict[str, Any]) -> bool:
        return "id" in document or _reaches(self._id_path, document)

    def may_be_one(self, document: dict[str, Any]) -> bool:
        return _are_objects(document.get("items")) and not self.has_id(document)

    def too_large(self, place: Place) -> ResourceTooLarge:
        """For an object that has an id, and more `items` than a resource can hold."""
        option = self._source.spell("items", "items")
        return ResourceTooLarge(f"{row_too_large(place)}; if it only lists resources, use {option}")

    def note_expanded(self, place: Place, document: dict[str, Any]) -> None:
        if (key := _name_key(document)) and not self._source.options.items:
            self._warn_once(
                f"{place}: only the 'items' of this object were read; if it is a resource "
                f"itself, use {self._source.spell('id', key)}"
            )

    def note_kept(self, place: Place, document: dict[str, Any]) -> None:
        if document["items"] and not _is_named(document):
            self._warn_once(
                f"{place}: this object became one resource; for each of its 'items' to be one, "
                f"use {self._source.spell('items', 'items')}"
            )

    def _warn_once(self, message: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            self._source.warn(message)


def says_it_is_a_list(document: dict[str, Any]) -> bool:
    """As Kubernetes does, with a `kind` of `List` or `NodeList`."""
    return isinstance(kind := document.get("kind"), str) and kind.endswith("List")


def warn_of_a_wrapper(source: Source, only: dict[str, Any], *, has_id: bool) -> None:
    """A file's lone resource may have been meant as the objects that it lists."""
    if source.report.format == "jsonl" and (source.options.format or has_id):
        return
    lists = {key: value for key, value in only.items() if _are_objects(value) and value[1:]}
    if has_id:
        items = lists.get("items")
        path = source.id_path() if items else None
        keys = ["items"] if items and all(_reaches(path, item) for item in items) else []
    else:
        nested = sum(isinstance(value, list | dict) for value in only.values())
        keys = [*lists] if nested == 1 or not _is_named(only) else []
    if keys:
        key = max(keys, key=lambda key: len(lists[key]))
        source.warn(
            f"the whole file became one resource; for each of its {quote(key)} to be one, "
            f"use {source.spell('items', key)}"
        )


def warn_of_pages(source: Source, first: dict[str, Any]) -> None:
    """Several objects with no ids may be an API's pages, joined by `cat`.

    A machine with no name lists its disks in just the same way, so here the key must tell.
    """
    if source.options.format == "jsonl" or source.options.items or _is_named(first):
        return
    for key, value in first.items():
        if key.lower() in _PAGE_KEYS and value and _are_objects(value):
            source.warn(
                f"each object became one resource; for each of their {quote(key)} to be one, "
                f"use {source.spell('items', key)}"
            )
            return


def _are_objects(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def _reaches(path: Path | None, document: dict[str, Any]) -> bool:
    try:
        return path is not None and any(value is not None for value in values_at(document, path))
    except RecursionError:  # As a resource, it will be refused for its depth.
        return True


def _name_key(document: dict[str, Any]) -> str | None:
    return next((key for key in _NAME_KEYS if key in document), None)


def _is_named(document: dict[str, Any]) -> bool:
    return bool(_name_key(document)) or _reaches(("metadata", "name"), document)
