"""Writes and queries, recorded so that the oracle can judge them."""

import contextlib
import math
import random
from collections.abc import Callable
from typing import Any, Final

from peer.index.indexes import NotJoined
from peer.resources.record import make_record
from peer.search.request import Outcome, SearchRequest, Strategy, Unsuitable
from peer.sim.fleet import Process
from peer.sim.oracle import Oracle, Version
from protocol.keywords import spec_of
from protocol.query import Question

_COLOURS: Final = ("red", "red", "red", "green", "green", "blue", "gold")
_SLOTS: Final = 3
_ROWS: Final = 5
_STRATEGIES: Final[tuple[Strategy, ...]] = (
    "auto",
    "auto",
    "keyword",
    "keyword",
    "dynamic",
    "dq-dht",
    "broadcast",
)

Predicate = Callable[[dict[str, Any]], bool]


class Workload:
    def __init__(self, oracle: Oracle, rng: random.Random, clock: Callable[[], float]) -> None:
        self._oracle = oracle
        self._rng = rng
        self._clock = clock
        self._serial = 0
        self.answers = self.complete = self.by_index = 0

    async def write(self, process: Process, slot: int | None = None) -> None:
        """Put, replace or delete a resource. Slot 0 is never deleted, so every peer has one."""
        rng, catalog = self._rng, process.node.catalog
        slot = rng.randrange(_SLOTS) if slot is None else slot
        id = f"r{slot}"
        versions = self._oracle.versions.setdefault(process.machine, {}).setdefault(id, [])
        older, new = list(versions), None
        for version in older:
            version.replacing_at = min(version.replacing_at, self._clock())
        if slot and rng.random() < 0.25:
            await catalog.delete(id)
        else:
            self._serial += 1
            document = {"colour": rng.choice(_COLOURS), "size": rng.randrange(100)}
            extra = {"name": f"n{self._serial}", "rack": {"row": rng.randrange(_ROWS)}}
            record = make_record(id, document | extra)
            versions.append(new := Version(record, self._clock()))
            await catalog.put([record])
            new.acknowledged_at = self._clock() if process.running else math.inf
        for version in older:
            version.replaced_at = min(version.replaced_at, self._clock())
        indexed = await process.node.indexes.indexed([new.record] if new else [])
        if new is not None and indexed and process.running:
            new.indexed_at = self._clock()

    async def query(self, asker: Process) -> Outcome:
        rng = self._rng
        where, matches = self._draw_question()
        want = rng.choice((None, None, None, 1, 5, 20, 1000))
        try:
            return await self.ask(asker, where, matches, want, rng.choice(_STRATEGIES))
        except Unsuitable:
            return await self.ask(asker, where, matches, want, "auto")

    async def define(self, process: Process) -> None:
        """Define, redefine or delete an index, perhaps at odds with another peer."""
        spec = self._rng.choice(
            (spec_of(("rack", "row")), spec_of(("rack", "row")), spec_of(("size",)), "")
        )
        with contextlib.suppress(NotJoined):
            await process.node.indexes.define("ours", spec)

    async def define_rows(self, process: Process) -> None:
        with contextlib.suppress(NotJoined):
            await process.node.indexes.define("ours", spec_of(("rack", "row")))

    async def ask(
        self,
        asker: Process,
        where: str = "",
        matches: Predicate = lambda document: True,
        want: int | None = None,
        strategy: Strategy = "broadcast",
    ) -> Outcome:
        question = Question.from_text(where, None).encode()
        request = SearchRequest(question=question, want=want, strategy=strategy)
        search = asker.node.search(request)
        asked = self._oracle.begin(asker, where, matches, want)
        async with search as answer:
            results = [result async for some in answer for result in some]
        self._oracle.judge(asked, results, answer.outcome)
        self.answers += 1
        self.complete += answer.outcome.complete
        self.by_index += answer.outcome.complete and answer.outcome.strategy == "keyword"
        return answer.outcome

    def _draw_question(self) -> tuple[str, Predicate]:
        """Each comes with its meaning in plain Python, so the evaluator does not judge itself."""
        colour, size = self._rng.choice(_COLOURS), self._rng.randrange(100)
        row = self._rng.randrange(_ROWS)
        # The newest writes are the likeliest to be missed.
        names = [f"n{self._serial - back}" for back in range(8)]
        questions: list[tuple[str, Predicate]] = [
            ("", lambda doc: True),
            ("id in [r0, r1, r2]", lambda doc: True),
            (f"name in [{', '.join(names)}]", lambda doc: doc["name"] in names),
            (
                f"rack.row == {row} and colour in [red, green]",
                lambda doc: doc["rack"]["row"] == row and doc["colour"] in ("red", "green"),
            ),
            (f"rack.row == {row}", lambda doc: doc["rack"]["row"] == row),
            (
                f"colour == gold or name == {names[0]}",
                lambda doc: doc["colour"] == "gold" or doc["name"] == names[0],
            ),
            (f"colour == {colour}", lambda doc: doc["colour"] == colour),
            (f"colour != {colour}", lambda doc: doc["colour"] != colour),
            (f"size >= {size}", lambda doc: doc["size"] >= size),
            (
                f"colour == {colour} and size < {size}",
                lambda doc: doc["colour"] == colour and doc["size"] < size,
            ),
        ]
        return self._rng.choice(questions)
