"""`auto` uses the keyword index when the query has a pair for it, and the ring otherwise."""

from contextlib import AbstractAsyncContextManager
from functools import partial
from typing import Final

from peer.index.registry import Registry
from peer.keywords.seeker import Seeker
from peer.keywords.strategy import KeywordSearch, describe
from peer.search.answer import Answer
from peer.search.asker import Asker
from peer.search.request import SearchRequest, Unsuitable
from peer.search.ring_search import search_ring
from peer.search.service import SearchService
from protocol import limits
from protocol.keywords import Pair
from protocol.query import prepare

_COLD_WAIT_S: Final = 1.0
"""How long a query that insists on an index gives a handover or a recovery to finish."""
_PAIRS_NAMED: Final = 3

_UNSUITABLE: Final = (
    "the keyword strategy needs a test that every match must pass, of the form PATH == VALUE or "
    f"PATH in [...] with at most {limits.KEYWORD_LOOKUPS} values; the path must be top-level with "
    f"a boolean or a string of up to {limits.KEYWORD_VALUE_BYTES} bytes, or have a keyword index "
    "defined"
)


class Planner:
    def __init__(self, searches: SearchService, registry: Registry, seeker: Seeker) -> None:
        self._searches = searches
        self._registry = registry
        self._seeker = seeker

    def search(self, request: SearchRequest) -> AbstractAsyncContextManager[Answer]:
        """Raises Unsuitable or Overloaded."""
        if request.subject == "resources" and request.strategy in ("auto", "keyword"):
            where = prepare(request.question).question.where
            search = KeywordSearch(self._registry, self._seeker, where)
            if (pairs := search.choose(self._registry.current.definitions)) is not None:
                return self._searches.search(request, partial(_by_keyword, search, pairs))
            if request.strategy == "keyword":
                raise Unsuitable(_UNSUITABLE)
        return self._searches.search(request, search_ring)


async def _by_keyword(search: KeywordSearch, pairs: list[Pair], asker: Asker) -> None:
    named = asker.request.strategy == "keyword"
    listed = ", ".join(map(describe, pairs[:_PAIRS_NAMED])) + ", ..." * (len(pairs) > _PAIRS_NAMED)
    asker.strategy = "keyword"
    asker.plan = f"look up {listed or 'nothing'} in the keyword index, and ask the owners"
    wait_s = min(_COLD_WAIT_S, asker.request.timeout_s / 2) if named else 0.0
    gaps = await search.run(asker, wait_s=wait_s, last_resort=named)
    if named or not gaps:
        asker.conclude(gaps)
        return
    asker.start_afresh()
    await search_ring(asker, because=gaps[0].message)
