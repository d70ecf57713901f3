"""The routes for index definitions, which belong to the whole cluster."""

from typing import Any, Final, Literal

from aiohttp import web
from pydantic import Field

from peer.api.errors import ApiError, BadRequest
from peer.api.inputs import read_model, read_rest_of_path
from peer.api.routing import JSON, NODE, Model, NoParameters, Route, json_model
from peer.node import Node
from peer.resources.record import quote
from protocol import limits
from protocol.keywords import path_of, spec_of
from protocol.query import Path, QueryError, format_path, parse_path


class IndexDefinition(Model):
    kind: Literal["keyword"]
    path: str = Field(examples=["processor.model"])
    """Strings, booleans and numbers that this path reaches can then be looked up."""

    def parsed_path(self) -> Path:
        try:
            return parse_path(self.path)
        except QueryError as error:
            raise BadRequest(f"field 'path': {error}") from None


class Index(IndexDefinition):
    name: str
    state: Literal["building", "ready"]
    """Ready once every owner has published for it."""


class IndexList(Model):
    indexes: list[Index]


class Removed(Model):
    deleted: int


async def put_index(request: web.Request, _: NoParameters) -> web.Response:
    """Define an index on every peer. It replaces any other of this name."""
    name, node = _name_in(request), request.app[NODE]
    path = (await read_model(request, IndexDefinition, limits.DEFINITION_BODY_BYTES)).parsed_path()
    spec = spec_of(path)
    # Every other peer would refuse a message that held it.
    if len(spec.encode()) > limits.DEFINITION_BYTES:
        limit = f"the limit for a definition is {limits.DEFINITION_BYTES // limits.KIB} KiB"
        raise ApiError(413, "too_large", f"field 'path' is too long: {limit}")
    await node.indexes.define(name, spec)
    # Meanwhile someone else may have replaced or deleted it.
    ready = _index(name, path, ready=True)
    return json_model(ready if _indexes(node).get(name) == ready else _index(name, path))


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


def _index(name: str, path: Path, *, ready: bool = False) -> Index:
    state: Literal["building", "ready"] = "ready" if ready else "building"
    return Index(name=name, kind="keyword", path=format_path(path), state=state)


def _indexes(node: Node) -> dict[str, Index]:
    """Leaves out the kinds that only a newer peer understands."""
    return {
        definition.name: _index(definition.name, path, ready=ready)
        for definition, ready in sorted(node.indexes.definitions())
        if (path := path_of(definition)) is not None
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
