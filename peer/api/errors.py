"""Every failure leaves as `{"error": {"code": ..., "message": ...}}`, and is shaped here."""

import asyncio
import json
from collections.abc import Mapping
from http import HTTPStatus
from typing import Final

from aiohttp import web

from peer.index.indexes import NotJoined, TooManyIndexes
from peer.resources.record import ResourceError, ResourceTooLarge
from peer.resources.store import DiskFull, StoreError
from peer.search.request import Overloaded, Unsuitable
from protocol.query import QueryError


class ApiError(Exception):
    def __init__(
        self, status: int, code: str, message: str, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.status = status
        self.code = code
        self.headers = headers

    def body(self) -> bytes:
        return json.dumps({"error": {"code": self.code, "message": str(self)}}).encode() + b"\n"

    def response(self) -> web.Response:
        response = web.json_response(body=self.body(), status=self.status, headers=self.headers)
        if self.status == HTTPStatus.REQUEST_TIMEOUT:
            response.force_close()
        return response


class BadRequest(ApiError):
    def __init__(self, message: str) -> None:
        super().__init__(400, "bad_request", message)


def overloaded(message: str) -> ApiError:
    return ApiError(429, "overloaded", message, {"Retry-After": "1"})


# What the layers below raise, with each subclass before its base.
_REFUSALS: Final[Mapping[type[Exception], tuple[int, str]]] = {
    QueryError: (400, "bad_query"),
    Unsuitable: (400, "bad_query"),
    NotJoined: (503, "not_ready"),
    TooManyIndexes: (409, "too_many_indexes"),
    ResourceTooLarge: (413, "too_large"),
    ResourceError: (400, "bad_resource"),
    DiskFull: (507, "disk_full"),
    StoreError: (503, "store_failed"),
}


def as_refusal(request: web.Request, error: Exception) -> ApiError | None:
    """None for anything that is our mistake and not the caller's."""
    match error:
        case ApiError():
            return error
        case Overloaded():
            return overloaded(str(error))
        case web.HTTPNotFound():
            return ApiError(404, "not_found", f"no route {request.path}; GET / lists the routes")
        case web.HTTPMethodNotAllowed():
            allowed = ", ".join(sorted(error.allowed_methods))
            message = f"{request.path} takes {allowed}, not {request.method}"
            return ApiError(405, "method_not_allowed", message, {"Allow": allowed})
    for kind, (status, code) in _REFUSALS.items():
        if isinstance(error, kind):
            return ApiError(status, code, str(error))
    return None


def report_bug(request: web.BaseRequest, error: BaseException | None) -> ApiError:
    """Hand a bug to the loop, which logs it in production and fails the run in tests."""
    asyncio.get_running_loop().call_exception_handler(
        {"message": f"{request.method} {request.path} failed", "exception": error}
    )
    return ApiError(500, "internal", "a fault in Ringseek; this peer's log has the details")
