"""The resources of a history, and the questions about them.

Each question has its meaning in plain Python, so no peer judges itself.
"""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Final

from peer.search.request import SearchRequest, Strategy
from protocol.digests import SUMMARY
from protocol.query import Order, Question, Target

Document = dict[str, Any]
Predicate = Callable[[Document], bool]

_COLOURS: Final = ("red", "red", "red", "green", "green", "blue", "gold")
ROWS: Final = 5


def draw_document(rng: random.Random, serial: int, slot: str, odd_share: float) -> Document:
    """`odd_share` of them have no size, or two."""
    size: object = rng.randrange(100)
    if rng.random() < odd_share:
        size = rng.choice((None, [size, rng.randrange(100)], [size, rng.randrange(100)]))
    return {
        "colour": rng.choice(_COLOURS),
        "size": size,
        "name": f"n{serial}",
        "rack": {"row": rng.randrange(ROWS)},
        # Nested, so that it is no keyword.
        "at": {"slot": slot},
    }


def numbers(document: Document, name: str) -> list[float]:
    value = document.get(name)
    return [each for each in (value if type(value) is list else [value]) if type(each) is int]


def has_size(document: Document) -> bool:
    return bool(numbers(document, "size"))


@dataclass(frozen=True, slots=True)
class Inquiry:
    where: str = ""
    matches: Predicate = lambda document: True
    want: int | None = None
    order_by: Order | None = None
    nearest: tuple[Target, ...] = ()
    rank: Callable[[Document], float] | None = None
    totals: bool = False

    def __str__(self) -> str:
        manner = self.order_by or self.nearest or "totals" * self.totals
        return f"{self.where!r}, want {self.want}" + (f", {manner}" if manner else "")

    def place(self, document: Document, owner: str) -> tuple[float, str, str]:
        return self.rank(document) if self.rank else 0, document["id"], owner

    def request(self, strategy: Strategy) -> SearchRequest:
        where = Question.from_text(self.where).where
        if self.totals:
            question = Question(where=where, group_by=("at", "slot"), of=(("size",),))
            return SearchRequest(question=question.encode(), subject=SUMMARY, strategy="broadcast")
        question = Question(where=where, order_by=self.order_by, nearest=self.nearest)
        return SearchRequest(question=question.encode(), want=self.want, strategy=strategy)


def draw_inquiry(rng: random.Random, serial: int) -> Inquiry:
    """`serial` is that of the last write. The newest are the likeliest to be missed."""
    newest = [f"n{serial - back}" for back in range(8)]
    inquiry = Inquiry(*_draw_where(rng, newest), rng.choice((None, None, None, 1, 5, 20, 1000)))
    aim = rng.randrange(100)
    match rng.randrange(10):
        case 0:
            return replace(inquiry, want=None, totals=True)
        case 1:
            return replace(
                inquiry,
                order_by=Order(path=("size",)),
                rank=lambda doc: min(numbers(doc, "size"), default=math.inf),
            )
        case 2:
            return replace(
                inquiry,
                order_by=Order(path=("size",), descending=True),
                rank=lambda doc: -max(numbers(doc, "size"), default=-math.inf),
            )
        case 3:
            return replace(
                inquiry,
                nearest=(Target(path=("size",), to=aim),),
                rank=lambda doc: min(
                    (abs(n - aim) for n in numbers(doc, "size")), default=math.inf
                ),
            )
    return inquiry


def _draw_where(rng: random.Random, newest: Sequence[str]) -> tuple[str, Predicate]:
    colour, size, row = rng.choice(_COLOURS), rng.randrange(100), rng.randrange(ROWS)

    def at_least(doc: Document, bound: int) -> bool:
        return any(each >= bound for each in numbers(doc, "size"))

    def below(doc: Document, bound: int) -> bool:
        return any(each < bound for each in numbers(doc, "size"))

    questions: list[tuple[str, Predicate]] = [
        ("", lambda doc: True),
        ("id in [r0, r1, r2]", lambda doc: doc["id"] in ("r0", "r1", "r2")),
        (f"name in [{', '.join(newest)}]", lambda doc: doc["name"] in newest),
        (
            f"rack.row == {row} and colour in [red, green]",
            lambda doc: doc["rack"]["row"] == row and doc["colour"] in ("red", "green"),
        ),
        (f"rack.row == {row}", lambda doc: doc["rack"]["row"] == row),
        (
            f"colour == gold or name == {newest[0]}",
            lambda doc: doc["colour"] == "gold" or doc["name"] == newest[0],
        ),
        (f"colour == {colour}", lambda doc: doc["colour"] == colour),
        (f"colour != {colour}", lambda doc: doc["colour"] != colour),
        (f"size >= {size}", lambda doc: at_least(doc, size)),
        ("size >= 0", has_size),
        (
            f"colour == {colour} and size < {size}",
            lambda doc: doc["colour"] == colour and below(doc, size),
        ),
        (
            f"{size} <= size < {size + 20}",
            lambda doc: at_least(doc, size) and below(doc, size + 20),
        ),
        (
            f"size < {size} and rack.row >= {row}",
            lambda doc: below(doc, size) and doc["rack"]["row"] >= row,
        ),
        (f"size < 10 or colour == {colour}", lambda doc: below(doc, 10) or doc["colour"] == colour),
    ]
    return rng.choice(questions)
