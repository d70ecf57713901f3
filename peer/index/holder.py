"""The holder's side: taking entries from owners, and deeds from and to other holders."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Final

import structlog

from peer.index.registry import Registry
from peer.index.shelf import Deed, Shelf
from peer.net.endpoint import DONE, CallFailed, Endpoint
from protocol.charter import Charter, Stamp
from protocol.contact import Contact
from protocol.intervals import Region
from protocol.messages.base import Message
from protocol.messages.index import MOVED, Parcel, Publish, Published
from protocol.messages.link import LEAVING, UNSUPPORTED, Done

log = structlog.get_logger()

_HAND_OVER_S: Final = 10.0


class Holder:
    def __init__(self, registry: Registry, keys: Region, capacity: int) -> None:
        self.keys = keys
        self.shelf = Shelf()
        self.capacity = capacity
        self.leaving = False
        self.hopeless_until = -math.inf
        """Until then, the fleet has no room to make, and what does not fit is turned away."""
        self.received_at = -math.inf
        self.on_write: Callable[[Region, Mapping[int, str]], None] = lambda keys, labels: None
        """Called when entries have come or gone, with the keywords concerned if they are known."""
        self.on_parcel: Callable[[Region], None] = lambda keys: None
        self._registry = registry
        self._endpoint = registry.ring.endpoint
        registry.watchers.append(self._drop_superseded)

    def _drop_superseded(self, old: Charter | None = None) -> None:
        if self.shelf.deeds.pieces:
            self.shelf.drop_superseded(self._registry.terms)

    def publish(self, owner: Contact, request: Publish) -> Published:
        """Raises CallFailed."""
        shelf, keys = self.shelf, request.add + request.remove
        piece = shelf.deeds.at(min(keys, default=-1))
        if piece is None or piece[2].term != request.term or max(keys) >= piece[1]:
            raise CallFailed(MOVED)
        if request.serial <= shelf.serial_of(owner):
            raise CallFailed(MOVED)
        for key in request.remove:
            shelf.remove(key, (owner,))
        no_room = tuple(key for key in request.add if not shelf.add(key, owner, self.capacity))
        shelf.note_serial(owner, request.serial)
        given_up = bool(no_room) and self._endpoint.loop.time() < self.hopeless_until
        if given_up and not piece[2].lossy:
            log.warning("the fleet has no room for more keyword entries; raise --capacity")
            shelf.deeds.set(piece[0], piece[1], Deed(request.term, lossy=True))
        self.on_write((min(keys), max(keys) + 1), dict(request.labels))
        return Published(no_room=no_room, given_up=given_up) if no_room else Published()

    def recall(self, regions: Iterable[Region]) -> Stamp:
        """Make new deeds for regions whose old ones are lost. Their owners will fill them."""
        term, regions = self._registry.stamp(), sorted(regions)
        for low, high in regions:
            self.shelf.clear(low, high, Deed(term))
        self._registry.propose(Charter(terms=tuple((*region, term) for region in regions)))
        return term

    async def hand_over(self, low: int, high: int, heir: Contact) -> None:
        """Raises CallFailed.

        A parcel that may have arrived is never taken back: one deed in two places could hide a
        write, whereas one in none is only made again.
        """
        while low < high and (parcel := self.shelf.pack(low, high)):
            # Each key goes once. An heir that disagrees sends it back, perhaps before we are done.
            low = parcel.high
            try:
                await self._endpoint.long_call(heir, parcel, Done, _HAND_OVER_S)
            except CallFailed as failure:
                if failure.reason == LEAVING:
                    self._shelve(parcel)
                raise

    def receive(self, parcel: Parcel) -> Done:
        """Raises CallFailed."""
        if self.leaving:
            raise CallFailed(LEAVING)
        if any(each >= len(parcel.owners) for entry in parcel.entries for each in entry.owners):
            raise CallFailed(UNSUPPORTED)
        self._shelve(parcel)
        self.received_at = self._endpoint.loop.time()
        self.on_parcel((parcel.low, parcel.high))
        return DONE

    def _shelve(self, parcel: Parcel) -> None:
        self.shelf.unpack(parcel)
        # Whoever made the deed may have left before the charter had its term.
        term = Charter(terms=((parcel.low, parcel.high, parcel.term),))
        if self._registry.current.merge(term) != self._registry.current:
            self._registry.propose(term)
        self._drop_superseded()


def serve(endpoint: Endpoint, holders: Sequence[Holder]) -> None:
    """Give each message to the holder of its keys."""

    def answer(sender: Contact, call: int, key: int, act: Callable[[Holder], Message]) -> None:
        holder = next((each for each in holders if each.keys[0] <= key < each.keys[1]), None)
        try:
            if holder is None:
                raise CallFailed(UNSUPPORTED)
            endpoint.reply(sender, call, act(holder))
        except CallFailed as failure:
            endpoint.refuse(sender, call, failure.reason)

    def on_publish(sender: Contact, call: int, request: Publish) -> None:
        key = min(request.add + request.remove, default=-1)
        answer(sender, call, key, lambda holder: holder.publish(sender, request))

    def on_parcel(sender: Contact, call: int, parcel: Parcel) -> None:
        answer(sender, call, parcel.low, lambda holder: holder.receive(parcel))

    endpoint.handle(Publish, on_publish)
    endpoint.handle(Parcel, on_parcel)
