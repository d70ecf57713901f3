"""The peers that one peer knows."""

from collections.abc import Collection, Iterable

from protocol.contact import Contact
from protocol.ring import SPACE, Branch, between, choose_fingers, distance, estimate_size, split_arc


class Table:
    """The successor list is every peer for a short way ahead. Fingers thin out beyond it."""

    __slots__ = (
        "_far",
        "arity",
        "fingers",
        "length",
        "me",
        "predecessor",
        "routes",
        "size_estimate",
        "successors",
        "whole",
    )

    def __init__(self, me: Contact, arity: int, length: int) -> None:
        self.me = me
        self.arity = arity
        self.length = length
        self.predecessor: Contact | None = None
        self.successors: tuple[Contact, ...] = ()
        self.whole = True
        """Whether the successor list goes all the way round, and so is the whole ring."""
        self.fingers: tuple[Contact, ...] = ()
        self.routes: tuple[Contact, ...] = ()
        """Successors and fingers together, in ring order."""
        self.size_estimate = 1
        self._far: tuple[Contact, ...] = ()

    @property
    def successor(self) -> Contact | None:
        return self.successors[0] if self.successors else None

    @property
    def horizon(self) -> int:
        """The offset up to which we know every peer."""
        return self.offset(self.successors[-1].id) if self.successors else 0

    def offset(self, identifier: int) -> int:
        return distance(self.me.id, identifier)

    def is_closer(self, peer: Contact) -> bool:
        """Whether it lies between us and our successor."""
        return between(self.me.id, peer.id, (self.successor or self.me).id)

    def everyone(self) -> list[Contact]:
        if self.predecessor is None or self.predecessor in self.routes:
            return list(self.routes)
        return [*self.routes, self.predecessor]

    def set_successors(self, contacts: Iterable[Contact]) -> None:
        """Take the list up to its length, or to where it comes back round to us."""
        successors: list[Contact] = []
        reached, self.whole = 0, False
        for contact in contacts:
            offset = self.offset(contact.id)
            if offset <= reached or len(successors) == self.length:
                self.whole = offset == 0
                break
            successors.append(contact)
            reached = offset
        self.successors = tuple(successors)
        self._choose(() if self.whole else self.fingers)

    def offer(self, *contacts: Contact) -> None:
        """Make fingers of these, where they are no further from a target than what we have."""
        self._choose((*contacts, *self._far))

    def remove(self, contact: Contact) -> None:
        self.successors = tuple(each for each in self.successors if each != contact)
        if self.predecessor == contact:
            self.predecessor = None
        self._choose(each for each in self._far if each != contact)

    def remove_finger(self, contact: Contact) -> None:
        """A finger goes on the first doubt, unless it is also a successor."""
        self._choose(each for each in self._far if each != contact)

    def _choose(self, candidates: Iterable[Contact]) -> None:
        me, horizon = self.me.id, self.horizon
        far = [each for each in candidates if (each.id - me) % SPACE > horizon]
        self.fingers = choose_fingers(me, self.arity, (*self.successors, *far))
        self._far = tuple(each for each in self.fingers if (each.id - me) % SPACE > horizon)
        self.routes = self.successors + self._far
        if self.whole:
            self.size_estimate = len(self.routes) + 1
        else:
            self.size_estimate = estimate_size(me, self.arity, self.successors, self._far)

    def closest_before(self, key: int, avoid: Collection[Contact] = ()) -> Contact | None:
        """The known peer that is nearest to `key` without reaching it."""
        limit = self.offset(key) or SPACE
        for route in reversed(self.routes):
            if self.offset(route.id) < limit and route not in avoid:
                return route
        return None

    def split(self, start: int, end: int, avoid: Collection[int] = ()) -> list[Branch]:
        """Share out an arc. One that starts just after us makes the papers' tree of fingers."""
        if not avoid and self.offset(start) == 1:
            return split_arc(self.me.id, self.fingers, start, end)
        routes = [route for route in self.routes if route.id not in avoid] if avoid else self.routes
        return split_arc(self.me.id, routes, start, end, self.horizon)
