"""The routes for index definitions, which belong to the whole cluster."""

from typing import Any, Final

from aiohttp import web

from peer.api.definitions import Index, IndexDefinition, index_of
from peer.api.errors import ApiError, BadRequest
from peer.api.inputs import read_model, read_rest_of_path
from peer.api.routing import JSON, NODE, Model, NoParameters, Route, json_model
from peer.node import Node
from peer.resources.record import quote
from protocol import limits
from protocol.charter import NEVER, Definition


class IndexList(Model):
    indexes: list[Index]


class Removed(Model):
    deleted: int


async def put_index(request: web.Request, _: NoParameters) -> web.Response:
    """Define an index on every peer. It replaces any other of this name."""
    name, node = _name_in(request), request.app[NODE]
    spec = (await read_model(request, IndexDefinition, limits.DEFINITION_BODY_BYTES)).root.spec()
    # Every other peer would refuse a message that held it.
    if len(spec.encode()) > limits.DEFINITION_BYTES:
        limit = f"the limit for a definition is {limits.DEFINITION_BYTES // limits.KIB} KiB"
        raise ApiError(413, "too_large", f"the paths are too long: {limit}")
    await node.indexes.define(name, spec)
    # Meanwhile someone else may have replaced or deleted it.
    ready = any(
        ready for it, ready in node.indexes.definitions() if (it.name, it.spec) == (name, spec)
    )
    index = index_of(Definition(name, NEVER, spec), ready=ready)
    assert index is not None
    return json_model(index)


async def get_index(request: web.Request, _: NoParameters) -> web.Response:
    """Show one index, and whether it is ready."""
    return json_model(_index_in(request))


async def delete_index(request: web.Request, _: NoParameters) -> web.Response:
    """Remove an index from every peer."""
    await request.app[NODE].indexes.define(_index_in(request).name, "")
    return json_model(Removed(deleted=1))


async def list_indexes(request: web.Request, _: NoParameters) -> web.Response:
    """List the cluster's index definitions. They come in order of name."""
    return json_model(IndexList(indexes=list(_indexes(request.app[NODE]).values())))


def _indexes(node: Node) -> dict[str, Index]:
    """Leaves out the kinds that only a newer peer understands."""
    return {
        definition.name: index
        for definition, ready in sorted(node.indexes.definitions())
        if (index := index_of(definition, ready=ready)) is not None
    }


def _name_in(request: web.Request) -> str:
    name = read_rest_of_path(request, "name")
    if len(name) > limits.NAME_CHARS:
        raise BadRequest(f"the name is longer than the limit of {limits.NAME_CHARS} characters")
    if not name.isprintable() or name != name.strip():
        raise BadRequest(f"the name {quote(name)} must be printable, with no space at either end")
    return name


def _index_in(request: web.Request) -> Index:
    name = _name_in(request)
    if (index := _indexes(request.app[NODE]).get(name)) is None:
        raise ApiError(404, "no_such_index", f"no index {quote(name)} is defined")
    return index


_ONE: Final = "/v1/indexes/{name}"
_INDEX: Final = {JSON: Index}

ROUTES: Final[list[Route[Any]]] = [
    Route("PUT", _ONE, put_index, NoParameters, _INDEX, {JSON: IndexDefinition}, (409, 503, 507)),
    Route("GET", _ONE, get_index, NoParameters, _INDEX, errors=(404,)),
    Route("DELETE", _ONE, delete_index, NoParameters, {JSON: Removed}, errors=(404, 503, 507)),
    Route("GET", "/v1/indexes", list_indexes, NoParameters, {JSON: IndexList}),
]
