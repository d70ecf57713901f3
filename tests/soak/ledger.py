"""The writes that real peers have acknowledged, and what they allow an answer to be."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple

from peer.sim.inquiry import Document, Inquiry, numbers
from ringseek import Answer, Summary

_KEPT_S: Final = 120.0
"""No query lasts this long."""


class Slot(NamedTuple):
    owner: str
    id: str

    def __str__(self) -> str:
        return f"{self.owner}/{self.id}"


@dataclass
class Write:
    """One that is never acknowledged may have taken effect, or not."""

    document: Document | None
    """None deletes."""
    began: float
    ttl_s: float = math.inf
    acknowledged: float = math.inf
    indexed: bool = False
    replaced: float = math.inf


class Asked(NamedTuple):
    inquiry: Inquiry
    began: float
    ended: float
    present: Collection[str]
    """The peers that must be heard: nothing was done to them meanwhile."""


class Ledger:
    """A slot takes one write at a time."""

    def __init__(self) -> None:
        self._writes: dict[Slot, list[Write]] = {}

    def begin(self, slot: Slot, write: Write) -> None:
        earlier = self._writes.get(slot, [Write(None, -math.inf)])
        self._writes[slot] = [*(it for it in earlier if it.replaced > write.began - _KEPT_S), write]

    def acknowledge(self, slot: Slot, now: float, *, indexed: bool) -> None:
        *earlier, write = self._writes[slot]
        write.acknowledged, write.indexed = now, indexed
        for each in earlier:
            each.replaced = min(each.replaced, now)

    def flaw_in_answer(self, asked: Asked, answer: Answer) -> str | None:
        inquiry, results = asked.inquiry, answer["results"]
        given = {Slot(each["peer"], each["id"]): each["resource"] for each in results}
        if len(given) != len(results):
            return "holds a duplicate"
        if inquiry.want is not None and len(results) > inquiry.want:
            return "holds more than was wanted"
        for slot, document in given.items():
            if document not in self._matches(asked, slot):
                return f"holds {document}, which {slot.owner} did not have or match"
        places = [inquiry.place(document, slot.owner) for slot, document in given.items()]
        if inquiry.rank and places != sorted(places):
            return "is out of order"
        full = len(results) == inquiry.want
        if not answer["complete"] or (full and not inquiry.rank):
            return None
        for slot in self._due(asked, by_index=answer["strategy"] in ("keyword", "range")):
            worst = max(inquiry.place(each, slot.owner) for each in self._matches(asked, slot))
            if slot not in given and not (full and worst > places[-1]):
                return f"is complete without {slot}"
        return None

    def flaw_in_summary(self, asked: Asked, summary: Summary) -> str | None:
        """It is grouped by slot, so that each resource has its own group."""
        counts = Counter[Slot]()
        for group in summary["groups"]:
            slot, total = Slot(*str(group["key"]).split("/")), group["of"]["size"]["sum"] or 0
            counts[slot] += group["count"]
            if counts[slot] != 1:
                return f"counts {slot} {counts[slot]} times"
            if total not in (sum(numbers(each, "size")) for each in self._matches(asked, slot)):
                return f"has the sum {total} for {slot}"
        for slot in self._due(asked, by_index=False) if summary["complete"] else ():
            if slot not in counts:
                return f"is complete without {slot}"
        return None

    def _current(self, asked: Asked, slot: Slot) -> list[Write]:
        """Those that may have been the slot's last, at some moment of the query."""
        writes = self._writes.get(slot, ())
        return [it for it in writes if it.began <= asked.ended and it.replaced >= asked.began]

    def _matches(self, asked: Asked, slot: Slot) -> list[Document]:
        return [
            it.document
            for it in self._current(asked, slot)
            if it.document is not None
            and it.acknowledged + it.ttl_s >= asked.began
            and asked.inquiry.matches(it.document)
        ]

    def _due(self, asked: Asked, *, by_index: bool) -> Sequence[Slot]:
        """The slots that held a match throughout. An index owes only what was called indexed."""

        def is_due(writes: list[Write]) -> bool:
            return all(
                it.document is not None
                and it.began + it.ttl_s > asked.ended
                and asked.inquiry.matches(it.document)
                for it in writes
            ) and any(
                it.acknowledged < asked.began and (it.indexed or not by_index) for it in writes
            )

        present = (slot for slot in self._writes if slot.owner in asked.present)
        return [slot for slot in present if is_due(self._current(asked, slot))]
