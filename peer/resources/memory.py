"""A store with no disk and no thread, for the simulator and for tests."""

import random
from collections.abc import AsyncIterator, Mapping, Sequence
from typing import TypeVar

from peer.resources.store import Change, Row, next_life
from protocol.charter import Definition
from protocol.contact import Contact

T = TypeVar("T")


class MemoryStore:
    """It keeps its contents when closed: give it to a new peer to play a restart."""

    __slots__ = ("_definitions", "_incarnation", "_known_peers", "_peer_id", "_rows", "_sources")

    def __init__(self, peer_id: int | None = None) -> None:
        self._peer_id = peer_id
        self._incarnation = 0
        self._known_peers: tuple[Contact, ...] = ()
        self._definitions: tuple[Definition, ...] = ()
        self._rows: dict[str, Row] = {}
        self._sources: dict[str, bytes] = {}

    async def rows(self) -> AsyncIterator[Sequence[Row]]:
        yield list(self._rows.values())

    async def sources(self) -> dict[str, bytes]:
        return dict(self._sources)

    async def write(self, change: Change) -> None:
        _update(self._rows, change.rows)
        _update(self._sources, change.sources)

    async def begin_life(self, rng: random.Random) -> tuple[int, int]:
        if self._peer_id is None:
            self._peer_id = rng.getrandbits(64)
        self._incarnation += next_life(rng) if self._incarnation else 1
        return self._peer_id, self._incarnation

    async def known_peers(self) -> list[Contact]:
        return list(self._known_peers)

    async def save_known_peers(self, contacts: Sequence[Contact]) -> None:
        self._known_peers = tuple(contacts)

    async def definitions(self) -> list[Definition]:
        return list(self._definitions)

    async def save_definitions(self, definitions: Sequence[Definition]) -> None:
        self._definitions = tuple(definitions)

    async def close(self) -> None:
        """There is nothing to let go of."""


def _update(table: dict[str, T], changes: Mapping[str, T | None]) -> None:
    for key, value in changes.items():
        if value is None:
            table.pop(key, None)
        else:
            table[key] = value
