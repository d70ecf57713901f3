"""The rings that one peer is in, and the dispatch of their messages by name."""

import random
from collections.abc import Callable
from functools import partial
from typing import Any, Final

from peer.net.endpoint import Endpoint
from peer.ring.chord import Ring
from peer.ring.detector import Detector
from peer.tuning import Tuning
from protocol.contact import Contact
from protocol.messages.link import OUTSIDE
from protocol.messages.ring import MAIN, Introduce, Leave, Lookup, Nudge, Stabilise, WhoPrecedes

Handler = Callable[[Ring, Contact, int, Any], None]

_HANDLERS: Final[dict[Any, Handler]] = {
    Stabilise: Ring.on_stabilise,
    Nudge: Ring.on_nudge,
    WhoPrecedes: Ring.on_who_precedes,
    Lookup: Ring.on_lookup,
    Introduce: Ring.on_introduce,
    Leave: Ring.on_leave,
}


class Rings:
    def __init__(self, endpoint: Endpoint, rng: random.Random, tuning: Tuning) -> None:
        self._endpoint = endpoint
        self.detector = Detector(endpoint, lambda: self.main.table.everyone(), rng, tuning)
        self.main: Ring = Ring(MAIN, endpoint, self.detector, tuning)
        self.by_name = {MAIN: self.main}

    def start(self) -> None:
        for model, handler in _HANDLERS.items():
            self._endpoint.handle(model, partial(self._dispatch, handler))
        self._endpoint.link_watchers.append(self._doubt)

    def _dispatch(self, handler: Handler, sender: Contact, call: int, message: Any) -> None:
        if ring := self.by_name.get(message.ring):
            handler(ring, sender, call, message)
        else:
            self._endpoint.refuse(sender, call, OUTSIDE)

    def _doubt(self, peer: Contact) -> None:
        for ring in self.by_name.values():
            ring.doubt(peer)
