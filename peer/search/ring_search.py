"""The strategies that need no index."""

from typing import Final

from peer.search.asker import Asker
from peer.search.dq_dht import dq_dht
from peer.search.dynamic import dynamic

_DIRECT_OWNERS: Final = 200
"""Hits come direct up to this `want`. Each new owner costs the asker a connection."""


async def search_ring(asker: Asker, because: str = "") -> None:
    request, want = asker.request, asker.enough
    asker.strategy = "dynamic" if request.strategy == "auto" else request.strategy
    prefix = because and f"{because}, so "
    if want is None or asker.strategy == "broadcast":
        merging = f", and merge the best {request.want} on the way back"
        asker.log.plan = f"{prefix}ask every peer at once{merging * (want != request.want)}"
        asker.ask_everyone()
        await asker.search_self()
    else:
        papers = asker.strategy == "dq-dht"
        unit = "finger subtrees" if papers else "arcs of the ring"
        asker.log.plan = f"{prefix}ask this peer, then {unit} in waves until {want} are found"
        await asker.search_self()
        if asker.answer.full:
            return
        if papers or want <= _DIRECT_OWNERS:
            asker.take_hits_direct()
        await (dq_dht(asker, want) if papers else dynamic(asker, want))
    await asker.prove()


async def try_ring(asker: Asker, want: int, most_peers: float) -> bool:
    """A `dynamic` search that gives up early. Returns whether it has ended the query."""
    await asker.search_self()
    if asker.answer.full:
        return True
    if await dynamic(asker, want, most_peers):
        await asker.prove()
        return True
    return asker.answer.full
