"""Prometheus's HTTP service discovery: each match becomes a target, and its attributes labels.

Prometheus replaces its list with whatever a 200 holds and keeps the old one on any other status.
So nothing is sent until the search has ended, and an answer with a gap is never a 200.
"""

import json
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Final

from aiohttp import web
from pydantic import BeforeValidator, Field

from peer.api.capacity import CAPACITY, QUICK_JSON_BYTES, QUICK_QUESTION_CHARS
from peer.api.errors import ApiError, BadRequest
from peer.api.metrics import METRICS
from peer.api.outflow import Outflow
from peer.api.questions import DEFAULT_TIMEOUT_MS, Query, TimeoutMs, path_in, split_paths
from peer.api.routing import JSON, NODE, Model, Route, encode
from peer.search.request import Outcome, Result, SearchRequest
from protocol import limits
from protocol.address import Address, parse_address
from protocol.contact import format_id
from protocol.query import Path, format_path, values_at
from protocol.query.errors import excerpt
from protocol.query.projection import project

Keys = tuple[str, ...]

_PREFIX: Final = "__meta_ringseek_"
_NOT_IN_A_NAME: Final = re.compile("[^A-Za-z0-9_]")
_PORTS: Final = range(1, 65536)
_NO_PORT: Final = -1


def _paths(given: str | list[str]) -> list[str]:
    return [] if given == "" else split_paths(given)


class DiscoveryParameters(Model):
    where: str | None = None
    """The expression. Absent matches everything."""
    target: str = "address"
    """The path of each resource's `HOST` or `HOST:PORT`."""
    port: str | None = Field(None, examples=["9100"])
    """The port to scrape in place of the target's own: a number, or the path of one."""
    labels: Annotated[list[str] | None, BeforeValidator(_paths)] = None
    """The paths that become labels, given as for `select`. Absent means all; empty, none."""
    strict: bool = False
    """Answer 503 if any peer is unreachable, too."""
    timeout_ms: TimeoutMs = DEFAULT_TIMEOUT_MS
    """After this long the answer is incomplete, and so a 503."""


class TargetGroup(Model):
    targets: list[str]
    labels: dict[str, str]


class _Unusable(Exception):
    """Why a match is not a target. One such resource must not cost the others their monitoring."""


@dataclass(frozen=True, slots=True)
class _Recipe:
    """What to ask the fleet, and how to make a target of each match."""

    search: SearchRequest
    target: Path
    port: int | Path | None
    labels: Sequence[Path] | None

    def group(self, result: Result) -> bytes:
        """Raises _Unusable."""
        resource = json.loads(result.json)
        targets = _targets(resource, self.target, self.port)
        owner = {"id": result.id, "peer": result.owner.name, "peer_id": format_id(result.owner.id)}
        attributes = resource if self.labels is None else project(self.labels, resource)
        attributes.pop("id", None)
        return encode(TargetGroup(targets=targets, labels=_labels(attributes, owner)))


def _recipe(given: DiscoveryParameters) -> _Recipe:
    target = path_in("target", given.target)
    port = None if given.port is None else _port_parameter(given.port)
    labels = select = None
    if given.labels is not None:
        if len(given.labels) > limits.SELECT_PATHS:
            raise BadRequest(f"query parameter 'labels': the limit is {limits.SELECT_PATHS} paths")
        labels = [path_in("labels", text) for text in given.labels]
        # Whole attributes, because a deeper selection would renumber the lists on its way.
        needed = [target, *labels, *([port] if isinstance(port, tuple) else [])]
        select = list(dict.fromkeys(format_path(path[:1]) for path in needed))
    query = Query(where=given.where, select=select, timeout_ms=given.timeout_ms)
    return _Recipe(replace(query.to_search(), hints=False), target, port, labels)


def _port_parameter(text: str) -> int | Path:
    if not re.fullmatch(r"[-+.\d\s]*", text):
        return path_in("port", text)
    if (port := _as_port(text)) is None:
        raise BadRequest(f"query parameter 'port': {excerpt(text)} is not from 1 to {_PORTS[-1]}")
    return port


def _as_port(value: object) -> int | None:
    digits = re.fullmatch(r"([0-9]{1,5})(?:\.0)?", str(value))
    return int(digits[1]) if digits and int(digits[1]) in _PORTS else None


def _targets(resource: dict[str, Any], target: Path, port: int | Path | None) -> list[str]:
    addresses = [address for value in values_at(resource, target) if (address := _address(value))]
    if not addresses:
        raise _Unusable(f"no HOST or HOST:PORT at {excerpt(format_path(target))}")
    if isinstance(port, tuple):
        found = [_as_port(value) for value in values_at(resource, port)]
        if len(found) != 1 or found[0] is None:
            raise _Unusable(f"no single port number at {excerpt(format_path(port))}")
        port = found[0]
    texts = (str(Address(host, port or own)) for host, own in addresses)
    return list(dict.fromkeys(text.removesuffix(f":{_NO_PORT}") for text in texts))


def _address(value: object) -> Address | None:
    try:
        address = parse_address(value, _NO_PORT) if isinstance(value, str) else None
    except ValueError:
        return None
    # A wildcard, or an IPv6 zone, would mean something else on the machine that scrapes.
    if address is None or address.port == 0 or address.is_wildcard or "%" in address.host:
        return None
    return address


def _labels(attributes: dict[str, Any], own: Mapping[str, str]) -> dict[str, str]:
    """Where attributes contend for a name, all but one that is spelled just so take a suffix."""
    texts = _texts(attributes)
    names = {keys: _NOT_IN_A_NAME.sub("_", "_".join(keys)) for keys in texts}
    claims = Counter([*own, *names.values()])
    labels = dict(own)
    for keys, name in names.items():
        if claims[name] > 1 and (keys != (name,) or name in own):
            name += f"_{zlib.crc32(json.dumps(keys).encode()):08x}"
            while name in claims or name in labels:
                name += "_"
        labels[name] = texts[keys]
    return {_PREFIX + name: text for name, text in labels.items()}


def _texts(attributes: dict[str, Any]) -> dict[Keys, str]:
    """What is in a list is written `,a,b,`, so that one pattern finds it in any position."""
    found: dict[Keys, list[str]] = {}
    lists: set[Keys] = set()
    room = limits.LABEL_NAMES_CHARS
    for keys, value, listed in _scalars(attributes):
        if keys not in found and (room := room - sum(len(key) + 1 for key in keys)) < 0:
            most = f"{limits.LABEL_NAMES_CHARS:,} characters"
            raise _Unusable(f"over {most} of label names; choose `labels`")
        found.setdefault(keys, []).append(value if isinstance(value, str) else json.dumps(value))
        if listed:
            lists.add(keys)
    return {
        keys: f",{','.join(texts)}," if keys in lists else texts[0] for keys, texts in found.items()
    }


def _scalars(
    value: object, keys: Keys = (), listed: bool = False
) -> Iterator[tuple[Keys, object, bool]]:
    if isinstance(value, dict):
        for key, member in value.items():
            yield from _scalars(member, (*keys, key), listed)
    elif isinstance(value, list):
        for element in value:
            yield from _scalars(element, keys, True)
    elif value is not None:
        yield keys, value, listed


class _Groups:
    """The answer so far, and the matches that are not in it."""

    def __init__(self) -> None:
        self.encoded: dict[tuple[str, int], bytes] = {}
        self.size = 0
        self.skipped = 0
        self.example = ""

    def add(self, recipe: _Recipe, results: Sequence[Result]) -> None:
        for result in results:
            try:
                group = self.encoded[result.id, result.owner.id] = recipe.group(result)
            except _Unusable as error:
                self.skipped += 1
                self.example = f"{excerpt(result.id)} on {excerpt(result.owner.name)} has {error}"
                continue
            self.size += len(group)
            if self.size > limits.RESULT_BYTES:
                limit = f"the limit of {limits.RESULT_BYTES // limits.MIB} MiB"
                raise _incomplete(f"the targets pass {limit}; narrow `where`, or choose `labels`")

    def headers(self) -> dict[str, str]:
        """The body has no room for this: its shape is Prometheus's."""
        headers = {"Ringseek-Skipped": str(self.skipped)}
        if self.skipped:
            headers["Ringseek-Skipped-Example"] = self.example.encode("unicode_escape").decode()
        return headers

    def body(self) -> bytes:
        return b"[%b]\n" % b",".join(self.encoded[key] for key in sorted(self.encoded))


async def get_prometheus(request: web.Request, given: DiscoveryParameters) -> web.StreamResponse:
    """List the matches as targets for Prometheus. An incomplete answer is a 503."""
    capacity = request.app[CAPACITY]
    quick = len(request.query_string) <= QUICK_QUESTION_CHARS
    recipe = await capacity.turns.parse(partial(_recipe, given), quick=quick)
    groups, large, timeout_s = _Groups(), False, recipe.search.timeout_s
    with ExitStack() as held, Outflow(request, JSON, timeout_s) as outflow:
        with request.app[METRICS].query("auto") as answered:
            async with request.app[NODE].search(recipe.search) as search:
                async for batch in search:
                    for results in _portions(batch):
                        await capacity.turns.take(partial(groups.add, recipe, results))
                        if groups.size > limits.SMALL_ANSWER_BYTES and not large:
                            large = True
                            await capacity.answers.enter(held, timeout_s)
            answered(search.outcome)
        _check_whole(search.outcome, strict=given.strict)
        outflow.headers.update(groups.headers())
        await outflow.finish(groups.body())
    return outflow.response


def _portions(results: Sequence[Result]) -> Iterator[list[Result]]:
    """Each is about as much as one turn of the loop should parse."""
    portion, size = [], 0
    for result in results:
        portion.append(result)
        if (size := size + len(result.json)) >= QUICK_JSON_BYTES:
            yield portion
            portion, size = [], 0
    if portion:
        yield portion


def _check_whole(outcome: Outcome, *, strict: bool) -> None:
    if not outcome.complete:
        raise _incomplete("; ".join(gap.message for gap in outcome.gaps[:3]))
    if strict and outcome.unreachable:
        names = ", ".join(peer.name for peer in outcome.unreachable)
        raise ApiError(503, "unreachable", f"`strict` is set, and peers are unreachable: {names}")


def _incomplete(cause: str) -> ApiError:
    return ApiError(503, "incomplete", f"the list of targets would be incomplete: {cause}")


ROUTES: Final[list[Route[Any]]] = [
    Route(
        "GET",
        "/v1/prometheus",
        get_prometheus,
        DiscoveryParameters,
        {JSON: list[TargetGroup]},
        errors=(503,),
    ),
]
