"""The `keyword` strategy: look up the cheapest pairs, and ask their owners the whole question."""

import asyncio
import math
from collections.abc import Collection, Iterable
from typing import Final

from peer.index.owners import Owners
from peer.index.registry import Registry
from peer.keywords.seeker import Seeker
from peer.net.endpoint import CallFailed
from peer.search.asker import Asker
from peer.search.request import Gap, Lookup, LookupState
from protocol.charter import Definition
from protocol.keywords import Pair, cheapest_pairs, defined_paths
from protocol.messages.keywords import Located
from protocol.query import Compare, Expression, format_expression

# Guesses at the messages that a pair will cost, where nothing is remembered of it.
_LOOKUP_COST: Final = 4
_STRING_OWNERS: Final = 4
_BOOLEAN_OWNERS: Final = 64


def describe(pair: Pair) -> str:
    return format_expression(Compare(path=pair.path, op="==", value=pair.value))


def _state_of(located: Located) -> LookupState:
    return "full" if located.lossy else "common" if located.common else "found"


class KeywordSearch:
    def __init__(self, registry: Registry, seeker: Seeker, where: Expression | None) -> None:
        self._registry = registry
        self._seeker = seeker
        self._where = where
        self._useless: dict[int, Gap] = {}
        """The keys that cannot complete this query, and why."""
        self._partial: list[Located] = []

    def choose(self, definitions: Iterable[Definition]) -> list[Pair] | None:
        """The pairs to look up under these definitions, or None if the query has none."""
        choice = cheapest_pairs(self._where, defined_paths(definitions), self._cost)
        return None if choice is None else choice[1]

    def _cost(self, pair: Pair) -> float:
        preferences = self._seeker.preferences
        last = preferences.values.get(pair.key)
        if pair.key in self._useless:
            return math.inf
        if last is not None:
            return len(last.owners) + (1e6 if last.common or last.lossy else 0)
        owners = _BOOLEAN_OWNERS if isinstance(pair.value, bool) else _STRING_OWNERS
        near = preferences.holder(pair.key) or pair.keyword.id in preferences.rings
        return (1 if pair.path == ("id",) else owners) + (1 if near else _LOOKUP_COST)

    async def run(self, asker: Asker, *, wait_s: float, last_resort: bool) -> list[Gap]:
        """Returns what is missing. Waits up to `wait_s` for an index that is cold."""
        owners = Owners(asker, self._registry.lost)
        asker.lost_elsewhere = self._registry.lost
        asker.expect_gaps(lambda: [Gap("index", "the keyword index did not answer in time")])
        if asker.request.want is not None:
            await self._ask_remembered(asker, owners)
        found = await self._look_up(asker, wait_s)
        if isinstance(found, Gap):
            if last_resort:
                await owners.ask([each for some in self._partial for each in some.owners], "owners")
                await asker.acknowledged()
            return [found]
        named = list(dict.fromkeys(owner for located in found for owner in located.owners))
        await owners.ask(named, "owners")
        return await owners.account_for(named)

    async def _ask_remembered(self, asker: Asker, owners: Owners) -> None:
        values = self._seeker.preferences.values
        for pair in self.choose(self._registry.current.definitions) or ():
            if (last := values.get(pair.key)) and last.owners:
                asker.note_lookup(Lookup(describe(pair), "remembered", (), len(last.owners)))
                await owners.ask(last.owners, "remembered")

    async def _look_up(self, asker: Asker, wait_s: float) -> list[Located] | Gap:
        clock, tuning = asker.ring.endpoint.loop.time, asker.ring.tuning
        give_up_at, pause_s = clock() + wait_s, tuning.retry_s / 8
        while True:
            pairs = self.choose(self._registry.ready_definitions())
            gap = Gap("index", "the keyword index is being built")
            if pairs is not None:
                if hopeless := [
                    self._useless[pair.key] for pair in pairs if pair.key in self._useless
                ]:
                    if pairs == self.choose(self._registry.current.definitions):
                        return hopeless[0]
                else:
                    found = await self._read_all(asker, pairs)
                    if not isinstance(found, Gap):
                        return found
                    if any(pair.key in self._useless for pair in pairs):
                        continue
                    gap = found
            if clock() + pause_s > give_up_at:
                return gap
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, tuning.patience_s / 2)

    async def _read_all(self, asker: Asker, pairs: Collection[Pair]) -> list[Located] | Gap:
        if len(pairs) == 1:
            answers = [await self._read(asker, pair) for pair in pairs]
        else:
            answers = await asyncio.gather(*(self._read(asker, pair) for pair in pairs))
        gaps = [each for each in answers if isinstance(each, Gap)]
        return gaps[0] if gaps else [each for each in answers if not isinstance(each, Gap)]

    async def _read(self, asker: Asker, pair: Pair) -> Located | Gap:
        registry, text = self._registry, describe(pair)
        before, term = registry.ready_definitions(), registry.warm_term(pair.key)
        if term is None or (pair.needs_definition and pair.path not in defined_paths(before)):
            return Gap("index", f"the keyword index is being rebuilt around {text}")
        try:
            located = await self._seeker.seek(pair.key, pair.keyword.label, read=True)
        except CallFailed:
            asker.note_lookup(Lookup(text, "unreachable", (), 0))
            return Gap("index", f"the holder of {text} in the keyword index cannot be reached")
        # Owners withdraw the entries of a definition that is deleted while we read.
        redefined = pair.needs_definition and registry.ready_definitions() != before
        cold = located.term != term or redefined
        state = "cold" if cold else _state_of(located)
        asker.note_lookup(Lookup(text, state, located.route, len(located.owners)))
        if cold:
            self._seeker.forget(pair.key)
            return Gap("index", f"the holder of {text} is cold", peer=located.holder)
        if state == "found":
            return located
        why = (
            "has no room for all owners of"
            if located.lossy
            else "leaves to the ring the very common"
        )
        self._useless[pair.key] = Gap(
            "index", f"the keyword index {why} {text}", peer=located.holder
        )
        self._partial.append(located)
        return self._useless[pair.key]
