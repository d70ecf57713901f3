"""What a peer needs from its disk. A store only keeps things: the catalog decides and serves."""

import random
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from peer.resources.record import Record
from protocol.charter import Definition
from protocol.contact import Contact


class StoreError(Exception):
    """The store cannot be used. The message is one line for the operator."""


class DiskFull(StoreError):
    """There was no room for a write. Nothing changed, and it can be tried again."""


class Row(NamedTuple):
    record: Record
    source: str | None = None
    """The file that it came from, if any."""
    expires_at: float | None = None
    """Wall time, since no other clock outlives the process."""


@dataclass(slots=True)
class Change:
    """One transaction. In both tables, None deletes."""

    rows: dict[str, Row | None] = field(default_factory=dict)
    sources: dict[str, bytes | None] = field(default_factory=dict)
    """For each source, a digest of the contents that were last taken from it."""


def next_life(rng: random.Random) -> int:
    """How far the incarnation rises at a restart.

    At random, so that a store restored from a backup does not repeat a life that others have
    already seen end.
    """
    return rng.randint(1, 1 << 24)


class Store(Protocol):
    """Whatever a method writes is durable when it returns. Any of them may raise StoreError."""

    def rows(self) -> AsyncIterator[Sequence[Row]]:
        """Every row, expired or not, in batches. Nothing may be written meanwhile."""

    async def sources(self) -> dict[str, bytes]:
        """The digest of every source."""

    async def write(self, change: Change) -> None:
        """Make all of `change` or none of it."""

    async def begin_life(self, rng: random.Random) -> tuple[int, int]:
        """This peer's id, drawn from `rng` at first use, and an incarnation above all before."""

    async def known_peers(self) -> list[Contact]:
        """What was last saved, in the same order."""

    async def save_known_peers(self, contacts: Sequence[Contact]) -> None:
        """Replace the known peers."""

    async def definitions(self) -> list[Definition]:
        """The cluster's index definitions, as last saved."""

    async def save_definitions(self, definitions: Sequence[Definition]) -> None:
        """Replace the definitions."""

    async def close(self) -> None:
        """Finish what has begun, and let go. Closing twice is harmless."""
