"""The routes that ask the whole fleet.

Owners send resources as JSON, and those bytes are spliced into the response unparsed. So `Answer`
and `ResultLine` are never built here: they describe the bytes, and tests hold the two together.
"""

import json
from collections.abc import AsyncIterable
from time import perf_counter
from typing import Any, Final

from aiohttp import web
from pydantic_core import to_json

from peer.api import summary
from peer.api.answers import Answer, EndLine, Member, Members, ResultLine, coverage_of, end_of
from peer.api.capacity import CAPACITY, QUICK_QUESTION_CHARS
from peer.api.inputs import read_model
from peer.api.metrics import METRICS
from peer.api.outflow import Outflow
from peer.api.questions import MembersParameters, Query, QueryInUrl
from peer.api.routing import (
    JSON,
    JSON_LINES,
    NODE,
    NoParameters,
    Route,
    encode,
    json_model,
)
from peer.search.request import Result
from protocol import limits
from protocol.contact import format_id


async def post_query(request: web.Request, _: NoParameters) -> web.StreamResponse:
    """Search the fleet. An incomplete answer is still status 200, and says what it lacks."""
    query = await read_model(request, Query, limits.QUERY_BODY_BYTES)
    return await get_query(request, query)


async def get_query(request: web.Request, query: Query) -> web.StreamResponse:
    """Search the fleet, with the query in the URL."""
    capacity = request.app[CAPACITY]
    wanted = await capacity.turns.parse(query.to_search, quick=query.size <= QUICK_QUESTION_CHARS)
    started = perf_counter()
    with (
        Outflow(request, JSON_LINES if query.stream else JSON, wanted.timeout_s) as outflow,
        request.app[METRICS].query(query.strategy) as answered,
    ):
        if query.stream:  # Later there will be no status to refuse it with.
            capacity.answers.check()
        if query.is_long_ranking:
            await outflow.take_a_place()
        async with request.app[NODE].search(wanted) as search:
            await (_send_lines if query.stream else _send_list)(search, outflow)
        answered(search.outcome)
        end = end_of(search.outcome, perf_counter() - started, explain=query.explain)
        last = encode(EndLine(end=end)) if query.stream else b"]," + encode(end).removeprefix(b"{")
        await outflow.finish(last + b"\n")
    return outflow.response


async def _send_list(search: AsyncIterable[list[Result]], outflow: Outflow) -> None:
    outflow.add(b'{"results":[')
    comma = b""
    async for batch in search:
        for result in batch:
            if outflow.add(comma + _encode_result(result)):
                await outflow.flush()
            comma = b","


async def _send_lines(search: AsyncIterable[list[Result]], outflow: Outflow) -> None:
    await outflow.flush()
    async for batch in search:
        for result in batch:
            if outflow.add(b'{"result":%b}\n' % _encode_result(result)):
                await outflow.flush()
        await outflow.flush()


def _encode_result(result: Result) -> bytes:
    return b'{"id":%b,"peer":%b,"peer_id":"%b","resource":%b}' % (
        to_json(result.id),
        to_json(result.owner.name),
        format_id(result.owner.id).encode(),
        result.json,
    )


async def get_members(request: web.Request, parameters: MembersParameters) -> web.Response:
    """List the peers of this ring. No peer keeps such a list, so this asks them all."""
    members: list[Member] = []
    async with request.app[NODE].search(parameters.to_search()) as search:
        async for batch in search:
            members += map(_member, batch)
        coverage = coverage_of(search.outcome)
    members.sort(key=lambda member: (member.name, member.id))
    return json_model(Members(members=members, **coverage))


def _member(result: Result) -> Member:
    facts = json.loads(result.json)
    return Member(
        name=result.owner.name,
        id=format_id(result.owner.id),
        address=facts["address"],
        resources=facts["resources"],
    )


_ANSWER: Final = {JSON: Answer, JSON_LINES: ResultLine | EndLine}

ROUTES: Final[list[Route[Any]]] = [
    Route("POST", "/v1/query", post_query, NoParameters, _ANSWER, {JSON: Query}),
    Route("GET", "/v1/query", get_query, QueryInUrl, _ANSWER),
    *summary.ROUTES,
    Route("GET", "/v1/members", get_members, MembersParameters, {JSON: Members}),
]
