"""The life of one query: from entering its block to its deadline, its end, or leaving the block."""

import asyncio
from collections.abc import Awaitable, Callable

from peer.search.answer import Answer
from peer.search.asker import Asker
from peer.search.request import Overloaded, SearchRequest
from peer.search.station import Station
from protocol import limits

Driver = Callable[[Asker], Awaitable[None]]


async def _drive(driver: Driver, asker: Asker) -> None:
    """Not a method: a cancelled task keeps its frames, which must not lead back to the task."""
    try:
        await driver(asker)
    except TimeoutError:
        return


class Search:
    __slots__ = (
        "_asker",
        "_driver",
        "_joined",
        "_request",
        "_station",
        "_timer",
        "_users",
        "_work",
    )

    def __init__(
        self, station: Station, request: SearchRequest, driver: Driver, users: set["Search"] | None
    ) -> None:
        """`users` are the users' queries in flight, if this is to be one of them."""
        self._station = station
        self._request = request
        self._driver = driver
        self._users = users

    async def __aenter__(self) -> Answer:
        station, users = self._station, self._users
        if users is not None and len(users) >= limits.QUERIES_IN_FLIGHT:
            raise Overloaded(f"this peer is running {limits.QUERIES_IN_FLIGHT} queries already")
        self._joined = station.ring.member and (users is None or station.presence.serving)
        self._asker = asker = Asker(station, self._request)
        driver = self._driver if self._joined else Asker.search_self
        self._work = work = station.tasks.spawn(_drive(driver, asker), "search")
        self._timer = station.ring.endpoint.loop.call_at(asker.deadline, work.cancel)
        asker.on_enough = work.cancel
        work.add_done_callback(self._conclude)
        if users is not None:
            users.add(self)
        return asker.answer

    async def __aexit__(self, *_: object) -> None:
        self._work.cancel()
        if self._users is not None:
            self._users.remove(self)

    def _conclude(self, work: asyncio.Task[None]) -> None:
        self._timer.cancel()
        error = None if work.cancelled() else work.exception()
        self._asker.end(error, joined=self._joined)
