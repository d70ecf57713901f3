"""`select`: a copy of a document with only some paths in it.

All the paths go down together, each dropping a step as it goes, so that paths which overlap
(`gpus.*.model` and `gpus.first`) need no merging afterwards.
"""

from collections.abc import Sequence
from typing import Any, Final

from protocol.query.tree import WILDCARD, Path

_NOTHING: Final = object()
"""No path reached anything. None cannot say so, because null can be selected."""


def project(paths: Sequence[Path], document: dict[str, Any]) -> dict[str, Any]:
    """What the paths reach, nested and ordered as it was. It shares nothing that can be changed."""
    return _from_object(document, paths)


def _keep(value: object, paths: Sequence[Path]) -> object:
    if () in paths:
        return _copy(value)
    if isinstance(value, dict):
        return _from_object(value, paths) or _NOTHING
    if isinstance(value, list):
        return _from_list(value, paths) or _NOTHING
    return _NOTHING


def _from_object(members: dict[str, Any], paths: Sequence[Path]) -> dict[str, Any]:
    for_all = [path[1:] for path in paths if path[0] is WILDCARD]
    by_key: dict[str, list[Path]] = {}
    for path in paths:
        if path[0] is not WILDCARD:
            by_key.setdefault(str(path[0]), []).append(path[1:])
    return {
        key: kept
        for key, value in members.items()
        if (for_all or key in by_key)
        and (kept := _keep(value, for_all + by_key.get(key, []))) is not _NOTHING
    }


def _from_list(elements: list[Any], paths: Sequence[Path]) -> list[Any]:
    for_all: list[Path] = []
    by_position: dict[int, list[Path]] = {}
    for path in paths:
        if isinstance(path[0], int):
            by_position.setdefault(path[0], []).append(path[1:])
        else:
            for_all.append(path)  # It goes through the list without spending a step.
    return [
        kept
        for position, value in enumerate(elements)
        if (for_all or position in by_position)
        and (kept := _keep(value, for_all + by_position.get(position, []))) is not _NOTHING
    ]


def _copy(value: object) -> object:
    if isinstance(value, dict):
        return {key: _copy(member) for key, member in value.items()}
    if isinstance(value, list):
        return [_copy(element) for element in value]
    return value
