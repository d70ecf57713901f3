"""The strategies that need no index."""

from typing import Final

from peer.search.asker import Asker
from peer.search.dq_dht import dq_dht
from peer.search.dynamic import dynamic

_DIRECT_OWNERS: Final = 200
"""Hits come direct up to this `want`. Each new owner costs the asker a connection."""


async def search_ring(asker: Asker, because: str = "") -> None:
    request, want = asker.request, asker.request.want
    asker.strategy = "dynamic" if request.strategy == "auto" else request.strategy
    prefix = because and f"{because}, so "
    if want is None or asker.strategy == "broadcast":
        asker.plan = f"{prefix}ask every peer at once"
        asker.ask_everyone()
        await asker.search_self()
    else:
        papers = asker.strategy == "dq-dht"
        unit = "finger subtrees" if papers else "arcs of the ring"
        asker.plan = f"{prefix}ask this peer, then {unit} in waves until {want} are found"
        await asker.search_self()
        if asker.answer.full:
            return
        if papers or want <= _DIRECT_OWNERS:
            asker.take_hits_direct()
        await (dq_dht if papers else dynamic)(asker, want)
    await asker.prove()
