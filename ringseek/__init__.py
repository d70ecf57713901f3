"""The Python client for Ringseek, and the project's only public Python interface."""

from ringseek.client import DEFAULT_URL, Client
from ringseek.errors import ApiError, ConnectionFailed, RingseekError
from ringseek.shapes import (
    Answer,
    Coverage,
    End,
    Gap,
    Index,
    IndexDefinition,
    Member,
    Members,
    QueryOptions,
    Resource,
    Result,
    Status,
    Stored,
    StreamLine,
)

__all__ = [
    "DEFAULT_URL",
    "Answer",
    "ApiError",
    "Client",
    "ConnectionFailed",
    "Coverage",
    "End",
    "Gap",
    "Index",
    "IndexDefinition",
    "Member",
    "Members",
    "QueryOptions",
    "Resource",
    "Result",
    "RingseekError",
    "Status",
    "Stored",
    "StreamLine",
]
