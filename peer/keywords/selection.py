"""Finding peers with spare capacity (Fig. 3).

Route towards an identifier on the main ring, testing each peer on the way, and then go on from
neighbour to neighbour. Nobody keeps a list of the best peers, so nobody is picked by all at once.
"""

from collections.abc import AsyncGenerator, Callable
from typing import Final

from peer.net.endpoint import CallFailed
from peer.ring.chord import Ring
from protocol.contact import Contact
from protocol.messages.keywords import Room, Spare
from protocol.ring import SPACE, distance

_MAX_STEPS: Final = 256


class Selection:
    def __init__(self, main: Ring, has_room: Callable[[int], bool]) -> None:
        self._main = main
        self._has_room = has_room

    def start(self) -> None:
        self._main.endpoint.handle(Spare, self._on_spare)

    async def test_peers(
        self, need: int, toward: int, reach: int = SPACE
    ) -> AsyncGenerator[tuple[Contact, bool]]:
        """Each peer that is tested, once, and whether it has room for `need` entries.

        The walk ends `reach` past the identifier, which by default is once around.
        """
        request = Spare(need=need, toward=toward)
        tested: dict[Contact, None] = {}
        room, walked = self._room(request), -1
        for _ in range(_MAX_STEPS):
            if walked >= 0 or room.closer is None:
                peer = room.successor or self._main.me
                if not walked < distance(toward, peer.id) < reach:
                    return
                walked = distance(toward, peer.id)
            else:
                peer = room.closer
            try:
                room = await self._ask(peer, request)
            except CallFailed:
                return
            if peer not in tested:
                tested[peer] = None
                yield peer, room.spare

    async def has_room(self, peer: Contact, need: int) -> bool:
        try:
            return (await self._ask(peer, Spare(need=need, toward=0))).spare
        except CallFailed:
            return False

    async def _ask(self, peer: Contact, request: Spare) -> Room:
        if peer == self._main.me:
            return self._room(request)
        return await self._main.endpoint.call(peer, request, Room)

    def _room(self, request: Spare) -> Room:
        table = self._main.table
        return Room(
            spare=self._has_room(request.need),
            closer=table.closest_before(request.toward),
            successor=table.successor,
        )

    def _on_spare(self, sender: Contact, call: int, request: Spare) -> None:
        self._main.endpoint.reply(sender, call, self._room(request))
