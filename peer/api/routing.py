"""A route is data: what it accepts, what it answers, and the function in between."""

import re
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Final, Generic, TypeVar

from aiohttp import web
from pydantic import BaseModel, ConfigDict

from peer.node import Node

NODE: Final = web.AppKey("node", Node)
JSON: Final = "application/json"
JSON_LINES: Final = "application/x-ndjson"
PLACEHOLDER: Final = re.compile(r"\{(\w+)\}")
"""In the path of a route."""


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)


class NoParameters(Model):
    pass


Parameters = TypeVar("Parameters", bound=Model)
Content = Mapping[str, Any]
"""The type of a body, for each media type that it may have."""


@dataclass(frozen=True, slots=True)
class Route(Generic[Parameters]):
    method: str
    path: str
    handler: Callable[[web.Request, Parameters], Awaitable[web.StreamResponse]]
    """Its name and docstring are published in the OpenAPI document."""
    parameters: type[Parameters]
    """The query string, validated before the handler runs."""
    answer: Content
    body: Content = field(default_factory=dict)
    errors: tuple[int, ...] = ()
    """Statuses beyond those of the guard, of overload and of reading a request."""
    public: bool = False
    """Needs no token."""


SERVED: Final = web.AppKey[Sequence[Route[Any]]]("routes")
"""Every route of the application."""


def json_bytes(body: bytes) -> web.Response:
    # The newline keeps a shell's prompt off the end of curl's output.
    return web.Response(body=body + b"\n", content_type=JSON)


def json_model(answer: Model) -> web.Response:
    return json_bytes(encode(answer))


def encode(answer: Model) -> bytes:
    """A field that was not given is left out; one given as None is null."""
    return answer.model_dump_json(exclude_unset=True).encode()
