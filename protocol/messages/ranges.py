"""Messages of the BK tree. Kinds 120 to 139.

Each names a tree node. A peer that does not have it refuses with `moved`.
"""

from typing import Annotated, Final, Literal, NamedTuple

from pydantic import Field

from protocol import limits
from protocol.charter import Key, Stamp, Terms
from protocol.contact import Contact
from protocol.messages.base import Count, Message
from protocol.messages.index import Entry
from protocol.ranges import TREES
from protocol.zcurve import CURVE_BITS

MAX_TRACED: Final = 200

Tree = Annotated[int, Field(ge=0, lt=TREES)]
Prefix = Annotated[str, Field(pattern=f"^[0-7]{{0,{CURVE_BITS}}}$")]
Children = Annotated[tuple[Contact, ...], Field(max_length=limits.MAX_KAUTZ_BASE)]
"""Where each child was last seen. A leaf has none."""


class Inspect(Message, kind=120):
    """Answered with `Inspected`."""

    tree: Tree
    prefix: Prefix
    key: Key | None = None
    coming: Count = 0
    """Points that the sender is about to add here. For very many, a leaf splits first."""


class Inspected(Message, kind=121):
    stamp: Stamp
    children: Children = ()
    load: Count = 0
    """A leaf's points, or a sixteenth of its entries if that is more."""
    settled: bool = False
    """A leaf that has all its deeds, and whose owners have had time to fill it."""
    deed: tuple[Key, Key, Stamp] | None = None
    """The one around `key`."""


class Graft(Message, kind=122):
    """Keep this node. A leaf's deeds follow, in parcels. Answered with `Done`."""

    tree: Tree
    prefix: Prefix
    stamp: Stamp
    children: Children


class Plant(Message, kind=123):
    """This node is lost: make it anew, as an empty leaf. Answered with `Inspected`."""

    tree: Tree
    prefix: Prefix


class Fold(Message, kind=124):
    """From a leaf's parent: hand your deeds to me. Answered with `Done` after the last."""

    tree: Tree
    prefix: Prefix


class Mind(Message, kind=125):
    """Look in on your children: one is lost or sparse. Answered with `Done`."""

    tree: Tree
    prefix: Prefix


class Descend(Message, kind=126):
    """The paper's Prune. Answered with `Descended` once all below have answered."""

    tree: Tree
    prefix: Prefix
    box: Annotated[
        tuple[tuple[Count, Count], ...], Field(min_length=1, max_length=limits.RANGE_ATTRIBUTES)
    ]
    terms: Annotated[Terms, Field(fail_fast=True)]
    """The only deeds that the asker believes."""
    leaves: Count | None = None
    """Visit no more than this many. With 0, only this node answers."""
    points: bool = False
    """A leaf gives its entries too."""
    trace: bool = False


class Link(NamedTuple):
    prefix: Prefix
    holder: Contact


class Visited(NamedTuple):
    prefix: Prefix
    name: Annotated[str, Field(max_length=limits.NAME_CHARS)]
    leaf: bool
    owners: Count


Flaw = Literal["common", "cold", "unreachable"]


class Descended(Message, kind=127):
    """The owners of all points in the box, but for those under `rest`, unless there is a flaw."""

    owners: Annotated[tuple[Contact, ...], Field(fail_fast=True)] = ()
    entries: Annotated[tuple[Entry, ...], Field(fail_fast=True)] = ()
    rest: Annotated[tuple[Link, ...], Field(fail_fast=True)] = ()
    flaw: Flaw | None = None
    depth: Count = 0
    """Of the deepest leaf."""
    hops: Count = 0
    """To the last leaf."""
    messages: Count = 0
    visited: Count = 1
    pruned: Count = 0
    trace: Annotated[tuple[Visited, ...], Field(max_length=MAX_TRACED)] = ()
    trace_pruned: Annotated[tuple[Prefix, ...], Field(max_length=MAX_TRACED)] = ()
