"""Which types some paths reach, and for a path that reaches nothing, what may have been meant."""

from collections.abc import Iterable, Iterator, Mapping
from difflib import SequenceMatcher
from typing import Any, Final

from protocol.messages.digest import SUGGESTION_CHARS, Digest, Sighting
from protocol.query import Path, Question, format_path, reached_by

_PATHS_COMPARED: Final = 600
_LIKELY: Final = 0.7
_SAME_END: Final = 0.85
"""For `nb_cores` against `architecture.nb_cores`."""
_TYPES: Final = {
    bool: "boolean",
    int: "number",
    float: "number",
    str: "string",
    list: "list",
    dict: "object",
    type(None): "null",
}


def types_of(values: Iterable[object]) -> Iterator[str]:
    """Of these, and of the elements of those that are lists."""
    for value in values:
        yield _TYPES[type(value)]
        if isinstance(value, list):
            yield from types_of(value)


class Survey:
    def __init__(self, question: Question) -> None:
        self._paths = question.of
        self._types: list[set[str]] = [set() for _ in self._paths]
        self._suggestions = [(0.0, "")] * len(self._paths)
        self._existing: dict[Path, None] = {}

    def add(self, document: Mapping[str, Any]) -> None:
        for path, types in zip(self._paths, self._types, strict=True):
            types.update(types_of(reached_by(document, path)))
        if not all(self._types):
            self._collect(document)

    def _collect(self, document: Mapping[str, Any]) -> None:
        """Level by level, so that it is the deepest paths that find no room."""
        level: list[tuple[Path, object]] = [((), document)]
        for path, value in level:
            if len(self._existing) >= _PATHS_COMPARED:
                return
            if isinstance(value, list):
                level += [(path, each) for each in value[:1]]
            elif isinstance(value, dict):
                children = [((*path, key), each) for key, each in value.items()][:_PATHS_COMPARED]
                self._existing.update((child, None) for child, _ in children)
                level += [child for child in children if isinstance(child[1], list | dict)]

    def merge(self, digest: Digest) -> None:
        for n, sighting in enumerate(digest.sightings[: len(self._paths)]):
            self._types[n].update(sighting.types)
            self._suggestions[n] = max(self._suggestions[n], sighting[1:])

    def digest(self) -> Digest:
        sightings = []
        for path, types, heard in zip(self._paths, self._types, self._suggestions, strict=True):
            best = (0.0, "") if types else max(heard, self._most_like(path))
            sightings.append(Sighting(tuple(sorted(types)), *best))
        return Digest(sightings=tuple(sightings))

    def _most_like(self, path: Path) -> tuple[float, str]:
        best, wanted = (0.0, ""), format_path(path).lower()[:SUGGESTION_CHARS]
        matcher = SequenceMatcher(b=wanted, autojunk=False)
        for existing in self._existing:
            if len(text := format_path(_with_wildcards_of(path, existing))) > SUGGESTION_CHARS:
                continue
            matcher.set_seq1(text.lower())
            needed = max(_LIKELY, best[0])
            close = matcher.real_quick_ratio() >= needed and matcher.quick_ratio() >= needed
            likeness = max(matcher.ratio() if close else 0, _SAME_END * (existing[-1] == path[-1]))
            if likeness >= needed:
                best = max(best, (likeness, text))
        return best


def _with_wildcards_of(path: Path, existing: Path) -> Path:
    if len(path) != len(existing) or path[-1] is None:
        return existing
    return tuple(None if step is None else key for step, key in zip(path, existing, strict=True))
