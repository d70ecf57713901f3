"""How an asker reads the keyword index, and when it believes what it reads."""

from typing import Final

from peer.index.registry import Registry
from peer.index.scheme import Reading
from peer.keywords.seeker import Seeker
from peer.net.endpoint import CallFailed
from peer.search.asker import Asker
from peer.search.request import Gap, Lookup, LookupState
from protocol.cover import describe
from protocol.keywords import Pair, defined_paths
from protocol.messages.keywords import Located

_USUAL_HOPS: Final = 2.5
_PROXY_PATIENCES: Final = 4
"""A holder may wait one for a silent owner, and to a shorter query the index would look slow."""
_SHORTCOMINGS: Final = {
    "full": "has no room for all owners of",
    "common": "leaves to the ring the very common",
}


def _state_of(located: Located) -> LookupState:
    return "full" if located.lossy else "common" if located.common else "found"


class KeywordReader:
    def __init__(self, registry: Registry, seeker: Seeker) -> None:
        self._registry = registry
        self._seeker = seeker

    def remembered(self, pair: Pair) -> Located | None:
        """Its owners can satisfy a query, but not prove it."""
        return self._seeker.preferences.values.get(pair.key)

    def expected_messages(self, pair: Pair) -> float:
        """Of a lookup."""
        preferences, peers = self._seeker.preferences, self._registry.ring.table.size_estimate
        near = preferences.holder(pair.key) or pair.keyword.id in preferences.rings
        return 2 * min(1 if near else _USUAL_HOPS, (peers - 1) / 4)

    async def read(self, asker: Asker, pair: Pair, *, only: bool) -> Reading:
        """If it is the query's `only` source and is new to us, the holder may ask its owner."""
        registry, text, term = self._registry, describe(pair), self._registry.warm_term(pair.key)
        before = registry.ready_definitions() if pair.needs_definition else ()
        if term is None or (pair.needs_definition and pair.path not in defined_paths(before)):
            return Reading((), Gap("index", f"the keyword index is being rebuilt around {text}"))
        in_a_hurry = asker.request.timeout_s < _PROXY_PATIENCES * registry.ring.tuning.patience_s
        by_proxy = only and not (in_a_hurry or asker.log.waves or self.remembered(pair))
        errand = asker.proxy_errand() if by_proxy else None
        try:
            located = await self._seeker.seek(
                pair.key, pair.keyword.label, read=True, errand=errand
            )
        except CallFailed:
            asker.note_lookup(Lookup(text, "unreachable", (), 0))
            why = f"the holder of {text} in the keyword index cannot be reached"
            return Reading((), Gap("index", why))
        # Owners withdraw the entries of a definition that is deleted while we read.
        redefined = pair.needs_definition and registry.ready_definitions() != before
        state = "cold" if located.term != term or redefined else _state_of(located)
        asker.note_lookup(Lookup(text, state, located.route, len(located.owners)))
        if located.ack is not None and located.owners:
            await asker.take_by_proxy(located.owners[0], located.ack)
        if state == "found":
            return Reading(located.owners)
        if state == "cold":
            self._seeker.preferences.forget(pair.key)
            return Reading((), Gap("index", f"the holder of {text} is cold", peer=located.holder))
        gap = Gap("index", f"the keyword index {_SHORTCOMINGS[state]} {text}", peer=located.holder)
        return Reading(located.owners, gap, lasting=True)
