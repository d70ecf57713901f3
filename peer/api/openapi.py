"""The OpenAPI document, generated from the same routes and models that serve requests."""

import inspect
from collections.abc import Iterable
from http import HTTPStatus
from typing import Any, Final

from pydantic import TypeAdapter

from peer.api.routing import JSON, PLACEHOLDER, Content, Model, Route

Schema = dict[str, Any]

_TOKEN: Final = {
    "type": "http",
    "scheme": "bearer",
    "description": "What the peer's `--api-token-file` holds. A peer without one asks for none.",
}


class Problem(Model):
    code: str
    message: str
    """Names the cause and the place."""


class Error(Model):
    error: Problem


def document(routes: Iterable[Route[Any]], version: str) -> Schema:
    components = _Components()
    paths: dict[str, Schema] = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, components)
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Ringseek",
            "version": version,
            "description": "Ask any peer, and the fleet answers.",
        },
        "paths": paths,
        "security": [{"token": []}],
        "components": {
            "schemas": dict(sorted(components.schemas.items())),
            "securitySchemes": {"token": _TOKEN},
        },
    }


def summary(route: Route[Any]) -> str:
    return _description(route).partition(". ")[0].removesuffix(".")


def _description(route: Route[Any]) -> str:
    return inspect.getdoc(route.handler) or ""


class _Components:
    """The named schemas, collected as operations refer to them."""

    def __init__(self) -> None:
        self.schemas: dict[str, Schema] = {}

    def inline(self, kind: Any) -> Schema:
        schema = TypeAdapter(kind).json_schema(ref_template="#/components/schemas/{model}")
        self.schemas |= schema.pop("$defs", {})
        return schema

    def content(self, kinds: Content) -> Schema:
        # Pydantic names only the models that are nested, so ask for a list and take its items.
        return {
            media_type: {"schema": self.inline(list[kind])["items"]}  # type: ignore[valid-type]
            for media_type, kind in kinds.items()
        }


def _operation(route: Route[Any], components: _Components) -> Schema:
    fields = components.inline(route.parameters)["properties"]
    parameters = [_query_parameter(name, schema) for name, schema in fields.items()]
    for name in PLACEHOLDER.findall(route.path):
        text = {"type": "string", "minLength": 1}
        parameters.insert(0, {"name": name, "in": "path", "required": True, "schema": text})
    errors = {400, 403, 429, *route.errors}
    errors |= set() if route.public else {401}
    errors |= {408, 413, 415} if route.body else set()
    answers = {200: route.answer} | {status: {JSON: Error} for status in sorted(errors)}
    operation: Schema = {
        "operationId": route.handler.__name__,
        "summary": summary(route),
        "description": _description(route),
        "parameters": parameters,
        "responses": {
            str(status): {
                "description": HTTPStatus(status).phrase,
                "content": components.content(kinds),
            }
            for status, kinds in answers.items()
        },
    }
    if route.public:
        operation["security"] = []
    if route.body:
        operation["requestBody"] = {"required": True, "content": components.content(route.body)}
    return operation


def _query_parameter(name: str, schema: Schema) -> Schema:
    parameter = {"name": name, "in": "query", "description": schema.pop("description")}
    # A URL has no null: there, optional means absent.
    if schema.get("default", ...) is None:
        del schema["default"]
        (present,) = (kind for kind in schema.pop("anyOf") if kind != {"type": "null"})
        schema |= present
    if schema.get("contentMediaType") == JSON:
        return parameter | {"content": {JSON: {"schema": schema["contentSchema"]}}}
    return parameter | {"schema": schema}
