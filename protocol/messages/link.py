"""Messages about a connection or a call, whatever it is for. Kinds 1 to 19."""

from typing import Annotated, Final

from pydantic import Field

from protocol import limits
from protocol.contact import Contact
from protocol.messages.base import Count, Message

VERSION: Final = 1
"""Rises only for a change that an older peer cannot ignore."""
OLDEST_VERSION: Final = 1


class Hello(Message, kind=1):
    """The first frame in each direction."""

    version: Count
    oldest_version: Count
    cluster: Annotated[str, Field(max_length=limits.NAME_CHARS)]
    contact: Contact
    kautz_base: Count = limits.KAUTZ_BASE

    def objection(self, theirs: "Hello") -> str | None:
        """Why we cannot talk to the sender of `theirs`, if we cannot."""
        if theirs.cluster != self.cluster:
            return f"it is in the cluster {theirs.cluster!r}, and this peer in {self.cluster!r}"
        if theirs.oldest_version > self.version or theirs.version < self.oldest_version:
            return (
                f"it speaks protocol versions {theirs.oldest_version} to {theirs.version}, "
                f"and this peer {self.oldest_version} to {self.version}"
            )
        if theirs.kautz_base != self.kautz_base:
            return (
                f"it has --kautz-base {theirs.kautz_base}, and this peer {self.kautz_base}; "
                "all peers of a cluster need the same"
            )
        return None


class Bye(Message, kind=2):
    """The last frame on a connection that is closed for economy. Nothing is lost with it."""


class Ping(Message, kind=3):
    """Answered with `Done`."""


class Done(Message, kind=4):
    """The reply that has nothing to add."""


class Refused(Message, kind=5):
    """A possible reply to any request."""

    reason: Annotated[str, Field(max_length=64)]
    """One of the words below. Any other is taken as `BUSY`."""


UNSUPPORTED: Final = "unsupported"
BUSY: Final = "busy"
OUTSIDE: Final = "outside"
LEAVING: Final = "leaving"
NO_ROUTE: Final = "no_route"
ENOUGH: Final = "enough"
