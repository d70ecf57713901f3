"""The routes for this peer's own resources."""

from collections.abc import Iterator
from functools import partial
from time import perf_counter
from typing import Annotated, Any, Final

from aiohttp import web
from pydantic import Field
from pydantic_core import to_json

from peer.api.answers import Resource
from peer.api.body import receive_body
from peer.api.capacity import CAPACITY, QUICK_JSON_BYTES
from peer.api.errors import ApiError
from peer.api.inputs import read_rest_of_path
from peer.api.outflow import Outflow
from peer.api.routing import (
    JSON,
    JSON_LINES,
    NODE,
    Model,
    NoParameters,
    Route,
    json_bytes,
    json_model,
)
from peer.resources.reader import Options, Source, read_stepwise
from peer.resources.record import Record, load_json, make_record, quote
from protocol import limits

_SLICE_S: Final = 0.005


class PutParameters(Model):
    ttl: Annotated[float, Field(gt=0, le=limits.TTL_S, allow_inf_nan=False)] | None = None
    """Expire after this many seconds, unless written again."""


class UploadParameters(PutParameters, Options):
    pass


class PageParameters(Model):
    limit: Annotated[int, Field(ge=1, le=limits.PAGE_RESOURCES)] = 100
    """The most resources to return."""
    after: str | None = None
    """The previous page's `next`."""


class Stored(Model):
    stored: int
    indexed: bool
    """Every index has the write too. If not, it is stored all the same."""


class Uploaded(Stored):
    warnings: list[str] = Field(default_factory=list)
    """Guesses about the file that may be wrong. Absent if there are none."""


class Deleted(Model):
    deleted: int
    indexed: bool


class Page(Model):
    resources: list[Resource]
    next: str | None
    """Null on the last page."""


async def put_resource(request: web.Request, parameters: PutParameters) -> web.Response:
    """Store one resource on this peer. It is on disk before the answer is sent."""
    id, node = read_rest_of_path(request, "id"), request.app[NODE]
    limit = (
        f"the limit for one resource is {limits.RESOURCE_BYTES // limits.KIB} KiB, "
        f"or {limits.RESOURCE_BODY_BYTES // limits.MIB} MiB with its indentation"
    )
    async with receive_body(request, limits.RESOURCE_BODY_BYTES, limit) as body:
        record = await request.app[CAPACITY].turns.parse(
            lambda: make_record(id, load_json(body)), quick=len(body) <= QUICK_JSON_BYTES
        )
        await node.catalog.put([record], parameters.ttl)
    return json_model(Stored(stored=1, indexed=await node.indexes.indexed([record])))


async def get_resource(request: web.Request, _: NoParameters) -> web.Response:
    """Return one of this peer's resources."""
    id = read_rest_of_path(request, "id")
    if (record := request.app[NODE].catalog.get(id)) is None:
        raise _no_such_resource(id)
    return json_bytes(record.json)


async def delete_resource(request: web.Request, _: NoParameters) -> web.Response:
    """Remove one of this peer's resources."""
    id, node = read_rest_of_path(request, "id"), request.app[NODE]
    if await node.catalog.delete(id):
        return json_model(Deleted(deleted=1, indexed=await node.indexes.indexed(())))
    if node.catalog.get(id) is not None:
        message = f"this peer publishes {quote(id)} itself; start it with --no-host-facts"
        raise ApiError(409, "not_deletable", message)
    raise _no_such_resource(id)


async def upload_resources(request: web.Request, parameters: UploadParameters) -> web.Response:
    """Store a whole file on this peer. Either every resource in it is stored, or none."""
    node, megabytes = request.app[NODE], limits.UPLOAD_BYTES // limits.MIB
    limit = f"the limit for one upload is {megabytes} MiB; ringseek load takes more"
    records: list[Record] = []
    async with receive_body(request, limits.UPLOAD_BYTES, limit) as body:
        source = Source(body, parameters)
        steps = read_stepwise(source)
        turns, read_more = request.app[CAPACITY].turns, partial(_read_a_slice, steps, records)
        more = await turns.parse(read_more, quick=len(body) <= QUICK_JSON_BYTES)
        while more:
            more = await turns.take(read_more)
        body.clear()  # The write needs the room.
        await node.catalog.put(records, parameters.ttl)
    # Outside the block, so that the next upload does not wait for other peers too.
    answer = Uploaded(stored=len(records), indexed=await node.indexes.indexed(records))
    if source.report.warnings:
        answer = answer.model_copy(update={"warnings": source.report.warnings})
    return json_model(answer)


def _read_a_slice(steps: Iterator[Record | None], records: list[Record]) -> bool:
    """Returns whether there may be more."""
    until = perf_counter() + _SLICE_S
    for record in steps:
        if record is not None:
            records.append(record)
        if perf_counter() > until:
            return True
    return False


async def list_resources(request: web.Request, parameters: PageParameters) -> web.StreamResponse:
    """List this peer's resources. They come a page at a time, in order of id."""
    records, after = request.app[NODE].catalog.page(parameters.after, parameters.limit)
    with Outflow(request, JSON, limits.IDLE_S) as outflow:
        outflow.add(b'{"resources":[')
        for position, record in enumerate(records):
            if outflow.add(b"," + record.json if position else record.json):
                await outflow.flush()
        await outflow.finish(b'],"next":%b}\n' % to_json(after))
    return outflow.response


def _no_such_resource(id: str) -> ApiError:
    message = f"this peer has no resource {quote(id)}; /v1/query searches the other peers too"
    return ApiError(404, "no_such_resource", message)


_ONE: Final = "/v1/resources/{id}"
_ALL: Final = "/v1/resources"
_FILE: Final = {
    JSON: list[Resource] | Resource,
    JSON_LINES: Resource,
    "application/yaml": list[Resource] | Resource,
    "text/csv": str,
    "text/tab-separated-values": str,
}
_STORED: Final = {JSON: Stored}
_NOT_STORED: Final = (503, 507)
_NOT_DELETED: Final = (404, 409, 503, 507)

ROUTES: Final[list[Route[Any]]] = [
    Route("PUT", _ONE, put_resource, PutParameters, _STORED, {JSON: Resource}, _NOT_STORED),
    Route("GET", _ONE, get_resource, NoParameters, {JSON: Resource}, errors=(404,)),
    Route("DELETE", _ONE, delete_resource, NoParameters, {JSON: Deleted}, errors=_NOT_DELETED),
    Route("POST", _ALL, upload_resources, UploadParameters, {JSON: Uploaded}, _FILE, _NOT_STORED),
    Route("GET", _ALL, list_resources, PageParameters, {JSON: Page}),
]
