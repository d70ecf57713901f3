"""The shapes of the fleet's answers, and how a search's outcome is put into them."""

from typing import Any, Self

from peer.api.explanation import Arc, Explanation, Identifier, format_arc, in_ms
from peer.api.routing import Model
from peer.search import request as search
from protocol.contact import Contact, format_id

Resource = dict[str, Any]


class PeerName(Model):
    name: str
    id: Identifier

    @classmethod
    def of(cls, peer: Contact) -> Self:
        return cls(name=peer.name, id=format_id(peer.id))


class Gap(Model):
    """Something that an incomplete answer may be missing."""

    reason: search.GapReason
    message: str
    arc: Arc | None = None
    """The identifiers between which the ring was not heard from."""
    peer: PeerName | None = None

    @classmethod
    def of(cls, gap: search.Gap) -> Self:
        concerned: dict[str, Any] = {}
        if gap.arc is not None:
            concerned["arc"] = format_arc(gap.arc)
        if gap.peer is not None:
            concerned["peer"] = PeerName.of(gap.peer)
        return cls(reason=gap.reason, message=gap.message, **concerned)


class Coverage(Model):
    complete: bool
    """There are `want` results, or every peer of this ring that could hold a match answered."""
    gaps: list[Gap]
    unreachable: list[PeerName]
    """Peers that vanished without leaving in the last hour."""


def coverage_of(outcome: search.Outcome) -> dict[str, Any]:
    """The fields of `Coverage`, which every answer about the fleet carries."""
    return {
        "complete": outcome.complete,
        "gaps": [Gap.of(gap) for gap in outcome.gaps],
        "unreachable": [PeerName.of(peer) for peer in outcome.unreachable],
    }


class Stats(Model):
    peers_asked: int
    """Peers that evaluated the query, this one included."""
    messages: int
    """Queries, hits and acknowledgements."""
    hops: int
    waves: int
    elapsed_ms: float


class Hint(Model):
    """A likely reason for an empty answer."""

    path: str
    message: str
    suggestion: str | None = None
    """An existing path that is much like it."""


class End(Coverage):
    """Everything in an answer but its results."""

    strategy: search.Strategy
    """The one that ran: never `auto`."""
    stats: Stats
    hints: list[Hint] | None = None
    explain: Explanation | None = None


def stats_of(outcome: search.Outcome, elapsed_s: float) -> Stats:
    return Stats(
        peers_asked=outcome.peers_asked,
        messages=outcome.messages,
        hops=outcome.hops,
        waves=len(outcome.log.waves),
        elapsed_ms=in_ms(elapsed_s),
    )


def end_of(outcome: search.Outcome, elapsed_s: float, *, explain: bool) -> End:
    fields = coverage_of(outcome)
    if outcome.log.hints:
        fields["hints"] = [
            Hint(**{name: value for name, value in hint._asdict().items() if value is not None})
            for hint in outcome.log.hints
        ]
    if explain:
        fields["explain"] = Explanation.of(outcome)
    return End(strategy=outcome.strategy, stats=stats_of(outcome, elapsed_s), **fields)


class Result(Model):
    id: str
    peer: str
    """The name of the peer that owns the resource."""
    peer_id: Identifier
    resource: Resource


class Answer(End):
    results: list[Result]


class ResultLine(Model):
    result: Result


class EndLine(Model):
    end: End


class Member(PeerName):
    address: str
    resources: int


class Members(Coverage):
    members: list[Member]
