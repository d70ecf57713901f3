"""The shapes of `explain`: what a search chose, and the way that it took."""

from typing import Annotated, Literal, Self

from pydantic import Field

from peer.api.routing import Model
from peer.search import request as search
from protocol.contact import format_id
from protocol.messages.ranges import Flaw

Identifier = Annotated[str, Field(pattern="^[0-9a-f]{16}$")]
Arc = tuple[Identifier, Identifier]


def format_arc(ends: tuple[int, int]) -> Arc:
    return format_id(ends[0]), format_id(ends[1])


def in_ms(seconds: float) -> float:
    return round(seconds * 1000, 2)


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
            started_ms=in_ms(wave.started_s),
            arcs=[format_arc(arc) for arc in wave.arcs],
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


class KautzHop(Model):
    peer: str
    label: str


class TreeProbe(Model):
    """One route through DK, to see whether a tree node exists."""

    prefix: str
    found: bool
    route: list[KautzHop]


class TreeNode(Model):
    prefix: str
    """Of the Z-curve. The root's is empty, and a child's is its parent's and one more digit."""
    peer: str
    leaf: bool
    owners: int


class Descent(Model):
    """The reading of one box in a range index."""

    index: str
    box: str
    state: Literal["found"] | Flaw
    probes: list[TreeProbe]
    nodes: list[TreeNode]
    """The first 200 that were visited."""
    pruned: list[str]
    """The prefixes of the first 200 that the box does not meet."""
    nodes_visited: int
    nodes_pruned: int
    hops: int
    """Up to the last leaf."""
    owners: int

    @classmethod
    def of(cls, descent: search.Descent) -> Self:
        probes = [
            TreeProbe(
                prefix=prefix,
                found=found,
                route=[KautzHop(peer=name, label=label) for name, label in route],
            )
            for prefix, found, route in sorted(descent.probes, key=lambda probe: probe.prefix)
        ]
        nodes = [
            TreeNode(prefix=prefix, peer=name, leaf=leaf, owners=owners)
            for prefix, name, leaf, owners in descent.nodes
        ]
        return cls(
            index=descent.index,
            box=descent.box,
            state=descent.state,
            probes=probes,
            nodes=nodes,
            pruned=descent.pruned,
            nodes_visited=descent.nodes_visited,
            nodes_pruned=descent.nodes_pruned,
            hops=descent.hops,
            owners=descent.owners,
        )


class Option(Model):
    """A route that `auto` weighed."""

    strategy: search.Strategy
    messages: int
    """Expected."""


class Explanation(Model):
    plan: str
    options: list[Option]
    advice: list[str]
    """Indexes that would have helped."""
    size_estimate: int
    lookups: list[Lookup]
    descents: list[Descent]
    waves: list[Wave]

    @classmethod
    def of(cls, outcome: search.Outcome) -> Self:
        log = outcome.log
        return cls(
            plan=log.plan,
            options=[Option(strategy=name, messages=round(cost)) for name, cost in log.options],
            advice=log.advice,
            size_estimate=outcome.size_estimate,
            lookups=[Lookup.of(lookup) for lookup in log.lookups],
            descents=[Descent.of(descent) for descent in log.descents],
            waves=[Wave.of(wave) for wave in log.waves],
        )
