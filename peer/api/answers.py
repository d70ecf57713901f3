"""The shapes of the fleet's answers, and how a search's outcome is put into them."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field

from peer.api.routing import Model
from peer.search import request as search
from protocol.contact import Contact, format_id

Identifier = Annotated[str, Field(pattern="^[0-9a-f]{16}$")]
Arc = tuple[Identifier, Identifier]
Resource = dict[str, Any]


def _arc(ends: tuple[int, int]) -> Arc:
    return format_id(ends[0]), format_id(ends[1])


def _ms(seconds: float) -> float:
    return round(seconds * 1000, 2)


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
            concerned["arc"] = _arc(gap.arc)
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


class Wave(Model):
    why: str
    started_ms: float
    arcs: list[Arc]
    """Each from its first identifier up to, but not including, its second."""
    peers_expected: float
    results_before: int

    @classmethod
    def of(cls, wave: search.Wave) -> Self:
        return cls(
            why=wave.why,
            started_ms=_ms(wave.started_s),
            arcs=[_arc(arc) for arc in wave.arcs],
            peers_expected=round(wave.peers_expected, 1),
            results_before=wave.results_before,
        )


class Hop(Model):
    peer: str
    ring: Literal["super", "keyword"]
    """The ring in which that peer was asked."""


class Lookup(Model):
    """One question to the keyword index."""

    pair: str
    state: search.LookupState
    route: list[Hop]
    """Empty if this peer knew the answer."""
    owners: int

    @classmethod
    def of(cls, lookup: search.Lookup) -> Self:
        route = [
            Hop(peer=name, ring="super" if as_super_node else "keyword")
            for name, as_super_node in lookup.route
        ]
        return cls(pair=lookup.pair, state=lookup.state, route=route, owners=lookup.owners)


class Explanation(Model):
    plan: str
    size_estimate: int
    lookups: list[Lookup]
    waves: list[Wave]


class End(Coverage):
    """Everything in an answer but its results."""

    strategy: search.Strategy
    """The one that ran: never `auto`."""
    stats: Stats
    explain: Explanation | None = None


def end_of(outcome: search.Outcome, elapsed_s: float, *, explain: bool) -> End:
    fields = coverage_of(outcome)
    if explain:
        fields["explain"] = Explanation(
            plan=outcome.plan,
            size_estimate=outcome.size_estimate,
            lookups=[Lookup.of(lookup) for lookup in outcome.lookups],
            waves=[Wave.of(wave) for wave in outcome.waves],
        )
    stats = Stats(
        peers_asked=outcome.peers_asked,
        messages=outcome.messages,
        hops=outcome.hops,
        waves=len(outcome.waves),
        elapsed_ms=_ms(elapsed_s),
    )
    return End(strategy=outcome.strategy, stats=stats, **fields)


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
