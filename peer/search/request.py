"""What a search is asked, and what it reports when it ends."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from protocol.contact import Contact
from protocol.messages.digest import Digest
from protocol.messages.kautz import Stop
from protocol.messages.ranges import Flaw, Visited

Strategy = Literal["auto", "dynamic", "dq-dht", "broadcast", "keyword", "range"]
GapReason = Literal["timeout", "healing", "refused", "not_joined", "limit", "index"]


class Overloaded(Exception):
    """This peer is already running as many queries as it may."""


class Unsuitable(ValueError):
    """The strategy that was named cannot serve this query."""


class HostsProbe(NamedTuple):
    """The k-ary paper's probe: ask `hosts` peers (H_P), judge after `estimate` of them (H_E)."""

    hosts: int
    estimate: int


class FingerProbe(NamedTuple):
    """The first paper's probe: ask one finger's subtree (V), judge after `levels` levels (L)."""

    finger: int
    levels: int


@dataclass(frozen=True, slots=True, kw_only=True)
class SearchRequest:
    question: bytes
    """An encoded `protocol.query.Question`."""
    subject: str = "resources"
    """For `members`, each peer gives one result: `{"address": ..., "resources": ...}`. For those of
    `protocol.digests`, there are none, and the outcome has a digest."""
    want: int | None = None
    strategy: Strategy = "auto"
    probe: HostsProbe | FingerProbe | None = None
    timeout_s: float = 5.0
    explain: bool = False
    """Have tree nodes say who they are."""
    hints: bool = False
    """If the answer is complete and empty, look for the reason."""


class Result(NamedTuple):
    owner: Contact
    id: str
    json: bytes
    """The resource, as compact UTF-8 JSON that nobody needs to parse on its way to the user."""


class Gap(NamedTuple):
    """Something that an incomplete answer may be missing."""

    reason: GapReason
    message: str
    arc: tuple[int, int] | None = None
    """The two identifiers between which the ring was not heard from."""
    peer: Contact | None = None


@dataclass(slots=True)
class Wave:
    """One round of asking."""

    why: str
    started_s: float
    """Since the search began."""
    arcs: list[tuple[int, int]]
    """Each from its first identifier up to, but not including, its second."""
    peers_expected: float
    results_before: int


LookupState = Literal["found", "remembered", "cold", "full", "common", "unreachable"]


class Lookup(NamedTuple):
    """One question to the keyword index."""

    pair: str
    state: LookupState
    route: Sequence[tuple[str, bool]]
    """The name of each peer on the way, and whether it was asked as a super node."""
    owners: int


class Probe(NamedTuple):
    """One question to DK: does this tree node exist?"""

    prefix: str
    found: bool
    route: Sequence[Stop]


@dataclass(slots=True)
class Descent:
    """The reading of one box in one tree."""

    index: str
    box: str
    state: Flaw | Literal["found"] = "found"
    probes: list[Probe] = field(default_factory=list)
    nodes: list[Visited] = field(default_factory=list)
    pruned: list[str] = field(default_factory=list)
    nodes_visited: int = 0
    nodes_pruned: int = 0
    hops: int = 0
    """Up to the last leaf."""
    messages: int = 0
    owners: int = 0


class Option(NamedTuple):
    """A route that the planner weighed."""

    strategy: Strategy
    messages: float


class Hint(NamedTuple):
    """A likely reason for an empty answer."""

    path: str
    message: str
    suggestion: str | None = None


@dataclass(slots=True)
class Log:
    """What a search did, and why."""

    plan: str = ""
    """In plain words, why that strategy and what it set out to do."""
    options: list[Option] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    waves: list[Wave] = field(default_factory=list)
    lookups: list[Lookup] = field(default_factory=list)
    descents: list[Descent] = field(default_factory=list)
    hints: list[Hint] = field(default_factory=list)


@dataclass(slots=True, kw_only=True)
class Outcome:
    complete: bool
    gaps: list[Gap]
    unreachable: list[Contact]
    strategy: Strategy
    """The one that ran: never `auto`."""
    size_estimate: int
    peers_asked: int
    messages: int
    hops: int
    log: Log
    digest: Digest | None
