"""What a kind of index tells the code that all kinds share."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from peer.index.holder import Holder
from peer.search.request import Gap
from protocol.charter import Definition, Stamp
from protocol.contact import Contact

Rule = TypeVar("Rule", bound=Hashable)
"""A definition, as the scheme reads it."""


class Placement(NamedTuple):
    """Who holds the keys around one, and under which term if it has a deed."""

    holder: Contact
    low: int
    high: int
    term: Stamp | None


class Scheme(Protocol[Rule]):
    holder: Holder
    keys_a_label: int
    """Keys come in runs of this many, which share a label, and often a fate."""

    def rules(self, definitions: tuple[Definition, ...]) -> tuple[Rule, ...]: ...

    def keys(
        self, document: Mapping[str, Any], rules: tuple[Rule, ...]
    ) -> Iterable[tuple[int, str]]:
        """Each key that a resource is found under, with its label."""

    def is_abolished(self, key: int) -> bool:
        """Whether its index has gone, entries and all."""

    async def locate(self, key: int, label: str) -> Placement:
        """Perhaps from memory. Raises CallFailed."""

    def forget(self, key: int) -> None:
        """That answer was out of date."""


class Reading(NamedTuple):
    """What an index said of one pair or box."""

    owners: Sequence[Contact]
    gap: Gap | None = None
    """Why there may be others."""
    lasting: bool = False
    """Asking again soon would not help."""
