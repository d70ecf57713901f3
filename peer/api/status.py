"""The routes that report on this peer alone. They send no message."""

from importlib.metadata import version
from typing import Any, Final, Literal, Self

from aiohttp import web
from pydantic import ConfigDict, Field

from peer.api.answers import PeerName
from peer.api.errors import ApiError
from peer.api.routing import JSON, NODE, Model, NoParameters, Route, json_model
from protocol.contact import Contact, format_id

VERSION: Final = version("ringseek")


class Neighbour(PeerName):
    address: str

    @classmethod
    def of(cls, peer: Contact) -> Self:
        return cls(name=peer.name, id=format_id(peer.id), address=peer.address)


class Ring(Model):
    predecessor: Neighbour | None
    successors: list[Neighbour]
    fingers: list[Neighbour]
    size_estimate: int


class Kautz(Model):
    model_config = ConfigDict(serialize_by_alias=True)

    labels: list[str]
    out: list[str]
    """The labels that ours lead to."""
    in_: list[str] = Field(alias="in")
    tree_nodes: int
    points: int
    """Entries in the leaves among them."""


class Keywords(Model):
    super: bool
    """This peer is in the super ring."""
    rings: list[str]
    """The keywords whose rings it is in."""
    entries: int


class Counters(Model):
    messages_sent: int
    bytes_sent: int
    queries_evaluated: int


class Status(PeerName):
    address: str
    """What other peers dial."""
    version: str
    ready: bool
    resources: int
    ring: Ring
    kautz: Kautz
    keywords: Keywords
    counters: Counters


class Healthy(Model):
    ok: Literal[True]


async def get_status(request: web.Request, _: NoParameters) -> web.Response:
    """Show this peer's own view."""
    node = request.app[NODE]
    table = node.table
    ring = Ring(
        predecessor=None if table.predecessor is None else Neighbour.of(table.predecessor),
        successors=[Neighbour.of(peer) for peer in table.successors],
        fingers=[Neighbour.of(peer) for peer in table.fingers],
        size_estimate=table.size_estimate,
    )
    keywords = Keywords(
        super=node.keywords.is_super_node,
        rings=node.keywords.ring_names,
        entries=node.keywords.shelf.size,
    )
    kautz = {
        "labels": list(node.kautz.table.labels),
        "out": node.kautz.table.out_labels(),
        "in": node.kautz.table.in_labels(),
        "tree_nodes": len(node.ranges.forest.nodes),
        "points": node.ranges.forest.shelf.size,
    }
    status = Status(
        name=node.me.name,
        id=format_id(node.me.id),
        address=node.me.address,
        version=VERSION,
        ready=node.ready,
        resources=len(node.catalog),
        ring=ring,
        kautz=Kautz.model_validate(kautz),
        keywords=keywords,
        counters=Counters.model_validate(node.counters, from_attributes=True),
    )
    return json_model(status)


async def get_health(request: web.Request, _: NoParameters) -> web.Response:
    """Answer while the process is alive."""
    return json_model(Healthy(ok=True))


async def get_readiness(request: web.Request, _: NoParameters) -> web.Response:
    """Answer 200 once this peer has joined a ring and its indexes. Until then, 503."""
    if not request.app[NODE].ready:
        raise ApiError(503, "not_ready", "this peer has not joined a ring and its indexes yet")
    return json_model(Healthy(ok=True))


ROUTES: Final[list[Route[Any]]] = [
    Route("GET", "/v1/status", get_status, NoParameters, {JSON: Status}),
    Route("GET", "/healthz", get_health, NoParameters, {JSON: Healthy}, public=True),
    Route(
        "GET", "/readyz", get_readiness, NoParameters, {JSON: Healthy}, errors=(503,), public=True
    ),
]
