"""What a kind of index tells the code that all kinds share."""

from collections.abc import Hashable, Mapping, Sequence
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
    """Keys come in runs of this many, which share a label."""
    needs_rules: bool
    """Without a definition, no resource has a key."""
    lanes: int
    """The most holders that an owner publishes to at once."""

    def rules(self, definitions: tuple[Definition, ...]) -> tuple[Rule, ...]: ...

    def keys(self, document: Mapping[str, Any], rules: tuple[Rule, ...]) -> dict[int, str]:
        """Each key that a resource is found under, with its label."""

    def is_abolished(self, key: int) -> bool:
        """Whether its index has gone, entries and all."""

    async def locate(self, key: int, label: str, adding: Sequence[int]) -> Placement:
        """Perhaps from memory. `adding` is every key about to come, in order. Raises CallFailed."""

    def pass_over(self, key: int) -> int:
        """Publishing has failed. Forget the way there, and say which key may fare better."""


class Reading(NamedTuple):
    """What an index said of one pair or box."""

    owners: Sequence[Contact]
    gap: Gap | None = None
    """Why there may be others."""
    lasting: bool = False
    """Asking again soon would not help."""

    @classmethod
    def together(cls, readings: Sequence["Reading"]) -> "Reading":
        if len(readings) == 1:
            return readings[0]
        owners = dict.fromkeys(owner for reading in readings for owner in reading.owners)
        flawed = [reading for reading in readings if reading.gap]
        worst = max(flawed, key=lambda reading: reading.lasting, default=cls(()))
        return worst._replace(owners=list(owners))
