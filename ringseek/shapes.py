"""The API's JSON, typed.

These are plain dicts, so a newer peer's extra fields do no harm. For the same reason a word that a
peer chooses, such as a `reason` or a `state`, is a `str` and not one of a closed list.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NotRequired, TypedDict

Resource = dict[str, Any]


class Axis(TypedDict):
    """A distance along it is divided by `scale`."""

    to: float
    scale: NotRequired[float]


class QueryOptions(TypedDict, total=False):
    want: int | None
    strategy: str
    probe: Mapping[str, int] | None
    select: Sequence[str] | None
    order_by: str | None
    nearest: Mapping[str, float | Axis] | None
    timeout_ms: int
    explain: bool


class FileOptions(TypedDict, total=False):
    """How to read an upload, where detection is not enough."""

    format: str | None
    encoding: str | None
    items: str | None
    delimiter: str | None
    quote: str
    header: int | None
    columns: str | None
    type: Sequence[str]
    decimal: str | None
    missing: Sequence[str]
    pad: bool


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


class KautzHop(TypedDict):
    peer: str
    label: str


class TreeProbe(TypedDict):
    prefix: str
    found: bool
    route: list[KautzHop]


class TreeNode(TypedDict):
    prefix: str
    peer: str
    leaf: bool
    owners: int


class Descent(TypedDict):
    index: str
    box: str
    state: str
    probes: list[TreeProbe]
    nodes: list[TreeNode]
    pruned: list[str]
    nodes_visited: int
    nodes_pruned: int
    hops: int
    owners: int


class Option(TypedDict):
    """A strategy that the planner weighed, and the messages that it expected of it."""

    strategy: str
    messages: int


class Explanation(TypedDict):
    plan: str
    advice: list[str]
    options: list[Option]
    size_estimate: int
    lookups: list[Lookup]
    descents: list[Descent]
    waves: list[Wave]


class Hint(TypedDict):
    """Why an answer may be empty."""

    path: str
    message: str
    suggestion: NotRequired[str]


class End(Coverage):
    """Everything in an answer but its results."""

    strategy: str
    stats: Stats
    hints: NotRequired[list[Hint]]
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


class Figures(TypedDict):
    """All None where a group has no number at the path."""

    sum: float | None
    min: float | None
    max: float | None
    mean: float | None


class Group(TypedDict):
    key: str | float | bool | None
    count: int
    of: dict[str, Figures]


class Summary(Coverage):
    groups: list[Group]
    stats: Stats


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


# Written as a call because `in` is a keyword.
Kautz = TypedDict(
    "Kautz",
    {"labels": list[str], "out": list[str], "in": list[str], "tree_nodes": int, "points": int},
)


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
    kautz: Kautz
    keywords: Keywords
    counters: Counters


class Stored(TypedDict):
    stored: int
    indexed: bool
    warnings: NotRequired[list[str]]
    """Guesses about an uploaded file that may be wrong."""


class KeywordDefinition(TypedDict):
    kind: Literal["keyword"]
    path: str


class RangeAttribute(TypedDict):
    path: str
    min: float
    max: float
    scale: NotRequired[str]
    """`linear` unless given, or `log`."""


class RangeDefinition(TypedDict):
    kind: Literal["range"]
    attributes: list[RangeAttribute]


class KeywordIndex(KeywordDefinition):
    name: str
    state: str


class RangeIndex(RangeDefinition):
    name: str
    state: str


IndexDefinition = KeywordDefinition | RangeDefinition
Index = KeywordIndex | RangeIndex
