"""Why a complete answer is empty, or in no order: a path that nobody has, or not with that type.

An index that finds no owner has asked no resource, so this is a search of its own. It ends as soon
as every path has been seen with a fitting type, which is usually on this very peer.
"""

import re
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Final, NamedTuple

from cachetools import TTLCache

from peer.search.asker import Asker
from peer.search.request import Hint, SearchRequest
from peer.search.service import SearchService
from protocol import limits
from protocol.digests import PATHS
from protocol.digests.survey import types_of
from protocol.messages.digest import Sighting
from protocol.query import (
    And,
    Compare,
    Contains,
    Exists,
    Expression,
    In,
    Matches,
    Not,
    Or,
    Path,
    Prepared,
    Question,
    format_path,
)
from protocol.ring import advance

_SURVEY_S: Final = 1.0
_REMEMBERED: Final = 1024
_PRESENT_S: Final = 600.0
_ABSENT_S: Final = 5.0
"""A program that polls for what nobody has must not pay a broadcast each time."""
_NUMBER: Final = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_ORDERED: Final = frozenset({"boolean", "number", "string"})
_LIST: Final = frozenset({"list"})
_NOT_NULL: Final = _ORDERED | {"list", "object"}


class Need(NamedTuple):
    """A test can pass only where its path reaches one of these types."""

    path: Path
    types: frozenset[str]
    quoted: str = ""
    """The type that the test's string would have without its quotes."""

    def is_met_by(self, sighting: Sighting) -> bool:
        return not self.types.isdisjoint(sighting.types)


def _unquoted(value: object) -> str:
    if value in ("true", "false"):
        return "boolean"
    return "number" if isinstance(value, str) and _NUMBER.fullmatch(value) else ""


def _needs(expression: Expression | None, *, negated: bool = False) -> Iterator[Need]:
    match expression:
        case Not(operand=operand):
            yield from _needs(operand, negated=not negated)
        case And(operands=operands) | Or(operands=operands):
            for operand in operands:
                yield from _needs(operand, negated=negated)
        case _ if negated:
            pass
        case Compare(path=path, value=value):
            yield Need(path, frozenset(types_of([value])), _unquoted(value))
        case In(path=path, values=values) if values:
            yield Need(path, frozenset(types_of(values)), _unquoted(values[0]))
        case Matches(path=path):
            yield Need(path, frozenset({"string"}))
        case Contains(path=path, value=str()):
            yield Need(path, frozenset({"string", "list", "object"}))
        case Contains(path=path):
            yield Need(path, _LIST)
        case Exists(path=path):
            yield Need(path, _NOT_NULL)


def _hint(need: Need, sighting: Sighting, where: str) -> Hint:
    path = format_path(need.path)
    if not sighting.types:
        guess = sighting.suggestion and f"; did you mean {sighting.suggestion}?"
        return Hint(path, f"no resource{where} has {path}{guess}", sighting.suggestion or None)
    message = f"{path} is only ever {_either(sighting.types)}{where}, and the test needs "
    message += "a value" if need.types == _NOT_NULL else _either(tuple(sorted(need.types)))
    if need.quoted in sighting.types:
        message += "; try it without quotes"
    elif "string" in sighting.types and (need.types & {"number", "boolean"} or need.types == _LIST):
        message += "; try it in quotes"
    return Hint(path, message)


def _either(types: tuple[str, ...]) -> str:
    articles = {"null": "", "object": "an "}
    return " or ".join(articles.get(each, "a ") + each for each in types)


class Hinter:
    def __init__(self, searches: SearchService) -> None:
        self._searches = searches
        self._clock = searches.station.ring.endpoint.loop.time

    @cached_property
    def _met(self) -> TTLCache[Need, bool]:
        return TTLCache(_REMEMBERED, _PRESENT_S, self._clock)

    @cached_property
    def _unmet(self) -> TTLCache[Need, Hint | None]:
        """None where the fleet did not all answer."""
        return TTLCache(_REMEMBERED, _ABSENT_S, self._clock)

    async def explain(self, asker: Asker, question: Prepared) -> None:
        if asker.harvest.empty:
            needs = list(dict.fromkeys(_needs(question.question.where)))
        elif question.ranking and asker.harvest.unranked:
            types = frozenset({"number"}) if question.question.nearest else _ORDERED
            needs = [Need(path, types) for path in question.ranking.paths]
        else:
            return
        if needs := [need for need in needs if need not in self._met][: limits.SUMMARY_PATHS]:
            asker.log.hints = await self._find_hints(asker, needs)

    async def _find_hints(self, asker: Asker, needs: list[Need]) -> list[Hint]:
        # Whoever insists on an index does not want the whole ring asked.
        insisted = asker.request.strategy in ("keyword", "range")
        local = insisted or all(need in self._unmet for need in needs)
        request = SearchRequest(
            question=Question(of=tuple(need.path for need in needs)).encode(),
            subject=PATHS,
            strategy="broadcast",
            timeout_s=_SURVEY_S,
        )
        driver = Asker.search_self if local else partial(_survey, needs)
        async with self._searches.broadcast(request, driver) as survey:
            async for _ in survey:
                pass
        outcome, hints = survey.outcome, []
        asker.count_route(0, outcome.messages)
        for need, sighting in zip(
            needs, outcome.digest.sightings if outcome.digest else (), strict=False
        ):
            if need.is_met_by(sighting):
                self._met[need] = True
            elif not local:
                self._unmet[need] = hint = _hint(need, sighting, "") if outcome.complete else None
                hints.append(hint)
            elif last := self._unmet.get(need):
                hints.append(last._replace(message=f"{last.message} (as of a few seconds ago)"))
            elif sighting.types or sighting.suggestion:
                hints.append(_hint(need, sighting, " on this peer"))
        return list(filter(None, hints))


async def _survey(needs: list[Need], asker: Asker) -> None:
    """This peer, then its successors, then everyone else."""
    table = asker.ring.table
    me, horizon = table.me.id, advance(table.me.id, table.horizon + 1)
    await asker.search_self()
    for start, end, peers in (
        (advance(me, 1), horizon, len(table.successors)),
        (horizon, me, table.size_estimate),
    ):
        digest = asker.harvest.digest()
        if digest and all(map(Need.is_met_by, needs, digest.sightings)):
            return
        if start != end:
            asker.ask_arcs("survey", [(start, end)], peers)
            await asker.acknowledged()
    await asker.prove()
