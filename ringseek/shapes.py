"""The API's JSON, typed. These are plain dicts, so a newer peer's extra fields do no harm."""

from collections.abc import Sequence
from typing import Any, Literal, NotRequired, TypedDict

Resource = dict[str, Any]


class QueryOptions(TypedDict, total=False):
    want: int | None
    strategy: str
    probe: dict[str, int] | None
    select: Sequence[str] | None
    timeout_ms: int
    explain: bool


class PeerName(TypedDict):
    name: str
    id: str


class Gap(TypedDict):
    reason: str
    message: str
    arc: NotRequired[list[str]]
    peer: NotRequired[PeerName]


class Coverage(TypedDict):
    complete: bool
    gaps: list[Gap]
    unreachable: list[PeerName]


class Stats(TypedDict):
    peers_asked: int
    messages: int
    hops: int
    waves: int
    elapsed_ms: float


class Wave(TypedDict):
    why: str
    started_ms: float
    arcs: list[list[str]]
    peers_expected: float
    results_before: int


class Hop(TypedDict):
    peer: str
    ring: str


class Lookup(TypedDict):
    pair: str
    state: str
    route: list[Hop]
    owners: int


class Explanation(TypedDict):
    plan: str
    size_estimate: int
    lookups: list[Lookup]
    waves: list[Wave]


class End(Coverage):
    strategy: str
    stats: Stats
    explain: NotRequired[Explanation]


class Result(TypedDict):
    id: str
    peer: str
    peer_id: str
    resource: Resource


class Answer(End):
    results: list[Result]


class StreamLine(TypedDict, total=False):
    """Holds one of the two."""

    result: Result
    end: End


class Neighbour(PeerName):
    address: str


class Member(Neighbour):
    resources: int


class Members(Coverage):
    members: list[Member]


class Ring(TypedDict):
    predecessor: Neighbour | None
    successors: list[Neighbour]
    fingers: list[Neighbour]
    size_estimate: int


class Keywords(TypedDict):
    super: bool
    rings: list[str]
    entries: int


class Counters(TypedDict):
    messages_sent: int
    bytes_sent: int
    queries_evaluated: int


class Status(Member):
    version: str
    ready: bool
    ring: Ring
    keywords: Keywords
    counters: Counters


class Stored(TypedDict):
    stored: int
    indexed: bool


class IndexDefinition(TypedDict):
    kind: Literal["keyword"]
    path: str


class Index(IndexDefinition):
    name: str
    state: Literal["building", "ready"]
