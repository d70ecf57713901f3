"""The routes that ask the whole fleet.

Owners send resources as JSON, and those bytes are spliced into the response unparsed. So `Answer`
and `ResultLine` are never built here: they describe the bytes, and tests hold the two together.
"""

import asyncio
import json
from time import perf_counter
from typing import Any, Final

from aiohttp import web
from pydantic_core import to_json

from peer.api import limits
from peer.api.answers import Answer, EndLine, Member, Members, ResultLine, coverage_of, end_of
from peer.api.inputs import read_model
from peer.api.questions import MembersParameters, Query, QueryInUrl
from peer.api.routing import (
    JSON,
    JSON_LINES,
    NODE,
    NoParameters,
    Route,
    encode,
    json_bytes,
    json_model,
)
from peer.search.request import Result
from protocol.contact import format_id


async def post_query(request: web.Request, _: NoParameters) -> web.StreamResponse:
    """Search the fleet. An incomplete answer is still status 200, and says what it lacks."""
    query = await read_model(request, Query, limits.QUERY_BODY_BYTES)
    return await get_query(request, query)


async def get_query(request: web.Request, query: Query) -> web.StreamResponse:
    """Search the fleet, with the query in the URL."""
    return await (_streamed if query.stream else _gathered)(request, query)


async def _gathered(request: web.Request, query: Query) -> web.Response:
    started = perf_counter()
    results: list[bytes] = []
    async with request.app[NODE].search(query.to_search()) as search:
        async for batch in search:
            results += map(_encode_result, batch)
        end = end_of(search.outcome, perf_counter() - started, explain=query.explain)
    return json_bytes(b'{"results":[%b],%b' % (b",".join(results), encode(end).removeprefix(b"{")))


async def _streamed(request: web.Request, query: Query) -> web.StreamResponse:
    started = perf_counter()
    patience_s = query.timeout_ms / 1000 + limits.SLOW_READER_GRACE_S
    response = web.StreamResponse(headers={"Content-Type": JSON_LINES})
    try:
        # The search is entered first, so that a refusal can still choose the status.
        async with request.app[NODE].search(query.to_search()) as search:
            await response.prepare(request)
            async for batch in search:
                lines = b"".join(b'{"result":%b}\n' % _encode_result(result) for result in batch)
                async with asyncio.timeout(patience_s):
                    await response.write(lines)
            end = end_of(search.outcome, perf_counter() - started, explain=query.explain)
        await response.write(encode(EndLine(end=end)) + b"\n")
    except (TimeoutError, ConnectionError):
        # The client has gone or stopped reading. It must not take what it has for the whole.
        if request.transport is not None:
            request.transport.abort()
    return response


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
    Route("POST", "/v1/query", post_query, NoParameters, _ANSWER, {JSON: Query}, (413, 429)),
    Route("GET", "/v1/query", get_query, QueryInUrl, _ANSWER, errors=(429,)),
    Route("GET", "/v1/members", get_members, MembersParameters, {JSON: Members}, errors=(429,)),
]
