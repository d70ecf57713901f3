"""Peers that were our neighbours and are not any more."""

from collections.abc import Callable
from dataclasses import dataclass

from peer.tasks import Alarm
from peer.tuning import Tuning
from protocol import limits
from protocol.contact import Contact
from protocol.messages.ring import MAX_LISTED


@dataclass(slots=True)
class Loss:
    contact: Contact
    since: float
    retry_at: float
    pause_s: float


class Absences:
    """Those that *left* said goodbye. Those that are *lost* did not, and may be partitioned."""

    __slots__ = ("_clock", "_left", "_tuning", "alarm", "lost", "on_change")

    def __init__(self, clock: Callable[[], float], tuning: Tuning) -> None:
        self._clock = clock
        self._tuning = tuning
        self._left: dict[Contact, float] = {}
        self.lost: dict[int, Loss] = {}
        self.alarm = Alarm()
        """Rung when a lost peer is due to be tried sooner than it was."""
        self.on_change: Callable[[], None] | None = None

    def changed(self) -> None:
        """`unreachable` may have."""
        if self.on_change is not None:
            self.on_change()

    def lose(self, contact: Contact, ago_s: float = 0.0) -> None:
        if self.has_left(contact):
            return
        now, pause_s = self._clock(), self._tuning.redial_s[0]
        self.lost.pop(contact.id, None)
        self.lost[contact.id] = Loss(contact, now - ago_s, now + pause_s, pause_s)
        if len(self.lost) > limits.UNREACHABLE_NAMED:
            del self.lost[next(iter(self.lost))]
        self.changed()
        self.alarm.ring()

    def find(self, contact: Contact) -> None:
        """This peer, in this life or another, is in our ring."""
        if self.lost.pop(contact.id, None):
            self.changed()

    def hurry(self) -> None:
        """Something has healed, so the rest may have."""
        for loss in self.lost.values():
            loss.pause_s = self._tuning.redial_s[0]
            loss.retry_at = min(loss.retry_at, self._clock() + loss.pause_s)
        self.alarm.ring()

    def see_off(self, contact: Contact) -> None:
        self._left.setdefault(contact, self._clock())
        if len(self._left) > MAX_LISTED:
            del self._left[next(iter(self._left))]
        loss = self.lost.get(contact.id)
        if loss and loss.contact.incarnation <= contact.incarnation:
            self.find(contact)

    def has_left(self, contact: Contact) -> bool:
        return contact in self._left and self._clock() - self._left[contact] < self._tuning.left_s

    def left(self) -> tuple[Contact, ...]:
        return tuple(filter(self.has_left, self._left))

    def unreachable(self) -> tuple[Contact, ...]:
        """The lost peers that answers still name. We look for them for longer than that."""
        if not self.lost:
            return ()
        cutoff = self._clock() - self._tuning.lost_s
        return tuple(loss.contact for loss in self.lost.values() if loss.since > cutoff)
