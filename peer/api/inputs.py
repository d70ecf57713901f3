"""Reading a request: bounded, validated, and refused in words that name the field."""

import codecs
from collections.abc import Callable
from functools import partial
from typing import TypeVar
from urllib.parse import unquote

from aiohttp import web
from pydantic import BaseModel, RootModel, ValidationError

from peer.api.body import body_at_hand, receive_body
from peer.api.capacity import CAPACITY, QUICK_JSON_BYTES
from peer.api.errors import BadRequest
from peer.resources.record import quote
from protocol import limits

M = TypeVar("M", bound=BaseModel)

_PROBLEMS_NAMED = 5
_NAME_CHARS_QUOTED = 80


def read_parameters(request: web.Request, model: type[M]) -> M:
    """A repeated parameter arrives as a list, which only a field that is a list accepts."""
    given: dict[str, str | list[str]] = {}
    for name in request.query if "?" in request.raw_path else ():
        values = request.query.getall(name)
        given[name] = values if len(values) > 1 else values[0]
    return _validated(lambda: model.model_validate(given), model, "query parameter")


def read_rest_of_path(request: web.Request, noun: str) -> str:
    """All that follows `/v1/collection/`."""
    # The router leaves escapes that are not UTF-8 as they are, so %FF and %25FF would be one id.
    escaped = request.rel_url.raw_path.split("/", 3)[-1]
    try:
        return unquote(escaped, errors="strict")
    except UnicodeDecodeError:
        raise BadRequest(f"the {noun} in the URL, {quote(escaped)}, is not UTF-8") from None


async def read_model(request: web.Request, model: type[M], limit_bytes: int) -> M:
    """The body as JSON, whatever its Content-Type, because `curl -d` sends the wrong one."""
    if (small := body_at_hand(request, min(limit_bytes, QUICK_JSON_BYTES))) is not None:
        return _parse_json(small, model)
    limit = f"the limit is {limit_bytes // limits.KIB} KiB"
    async with receive_body(request, limit_bytes, limit) as body:
        parse = partial(_parse_json, body, model)
        return await request.app[CAPACITY].turns.parse(parse, quick=len(body) <= QUICK_JSON_BYTES)


def _parse_json(body: bytes | bytearray, model: type[M]) -> M:
    text = body.removeprefix(codecs.BOM_UTF8) if body.strip() else b"{}"
    return _validated(lambda: model.model_validate_json(text, strict=True), model, "field")


def _validated(validate: Callable[[], M], model: type[M], noun: str) -> M:
    try:
        return validate()
    except ValidationError as error:
        raise BadRequest("; ".join(_problems(error, model, noun))) from None


def _problems(error: ValidationError, model: type[BaseModel], noun: str) -> list[str]:
    problems = []
    for problem in error.errors(include_url=False)[:_PROBLEMS_NAMED]:
        # The tags of a union are written <so>, and are not a place in the request.
        steps = [str(step) for step in problem["loc"] if not str(step).startswith("<")]
        place = f"{noun} {'.'.join(steps)[:_NAME_CHARS_QUOTED]!r}"
        cause = problem["msg"].removeprefix("Value error, ")
        cause = cause[0].lower() + cause[1:]
        if problem["type"] == "extra_forbidden":
            known = ", ".join(model.model_fields) or "none"
            at_top = len(steps) == 1 and not issubclass(model, RootModel)
            problems.append(f"unknown {place}" + f" (known: {known})" * at_top)
        elif noun != "field" and len(steps) == 1 and isinstance(problem["input"], list):
            problems.append(f"{place} is given more than once")
        elif steps:
            problems.append(f"{place}: {cause}")
        elif problem["type"] == "value_error":
            problems.append(cause)
        else:
            problems.append(f"the body: {cause}" if noun == "field" else f"the URL: {cause}")
    return problems
