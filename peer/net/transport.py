"""What a peer needs of a network. TCP is one such network, and the simulator's is another."""

import enum
from dataclasses import dataclass
from typing import Protocol

from protocol.address import Address
from protocol.contact import Contact
from protocol.messages.base import Message


class Trouble(enum.StrEnum):
    """Why a message may not have arrived."""

    GONE = "gone"
    """The address refuses connections, or another process answers there."""
    BROKEN = "broken"
    """A connection failed. The next one may not."""
    SILENT = "silent"
    """No answer came in time."""
    OURS = "ours"
    """We could not even try, for want of descriptors or memory. It says nothing of the peer."""


class DialFailed(Exception):
    """Nobody that we can talk to is at an address. The text says why."""


@dataclass(slots=True)
class Counters:
    messages_sent: int = 0
    bytes_sent: int = 0
    queries_evaluated: int = 0
    bad_frames: int = 0
    ring_changes: int = 0
    suspicions: int = 0
    evictions: int = 0


class Receiver(Protocol):
    def received(self, sender: Contact, call: int, message: Message | None) -> None:
        """A message has come. It is None if its kind is newer than we are."""

    def link_lost(self, peer: Contact, trouble: Trouble) -> None:
        """Whatever was on its way to or from `peer` may never arrive."""


class Transport(Protocol):
    """Delivers each message at most once, to the very contact named, in no promised order."""

    counters: Counters

    @property
    def connections(self) -> int: ...

    async def start(self, me: Contact, receiver: Receiver) -> None: ...

    def send(self, to: Contact, call: int, message: Message) -> None:
        """Queue a message, dialling if need be. The receiver is never called from within."""

    async def drain(self, to: Contact) -> None:
        """Wait until little is queued for `to`."""

    def drop(self, peer: Contact) -> None:
        """Give up on the connections to `peer`, so that the next message dials afresh."""

    async def resolve(self, address: Address) -> list[Address]:
        """Every address that a name stands for now. Raises DialFailed."""

    async def identify(self, address: Address) -> Contact:
        """Who is at an address, which may be ourselves. Raises DialFailed."""

    async def close(self) -> None: ...
