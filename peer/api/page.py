"""The web page and its files. They hold nothing of the fleet's, so they need no token."""

import hashlib
import re
from functools import cache
from importlib.resources import files
from pathlib import PurePath
from typing import Any, Final, NamedTuple

from aiohttp import web

from peer.api import openapi
from peer.api.errors import ApiError
from peer.api.routing import NODE, SERVED, NoParameters, Route
from peer.api.status import VERSION
from peer.resources.record import quote

_MEDIA_TYPES: Final = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_POLICY: Final = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # With these two, the browser itself refuses to parse any string as markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)
_HEADERS: Final = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Content-Type-Options": "nosniff",
    # Ask every time, so that an upgrade never mixes old modules with new ones.
    "Cache-Control": "no-cache",
}
_REFUSED: Final = re.compile(r";\s*q=0(\.0*)?\s*(;|$)")


class _File(NamedTuple):
    body: bytes
    media_type: str
    etag: str


@cache
def _files() -> dict[str, _File]:
    """Requests choose among these by name, so no path of theirs reaches the disk."""
    found = {}
    for entry in (files("peer.api") / "static").iterdir():
        if media_type := _MEDIA_TYPES.get(PurePath(entry.name).suffix):
            body = entry.read_bytes()
            found[entry.name] = _File(body, media_type, hashlib.sha256(body).hexdigest()[:16])
    return found


async def get_home(request: web.Request, _: NoParameters) -> web.Response:
    """Show the web page, or this list. The page goes to whoever accepts `text/html`."""
    response = _send(request, _files()["index.html"]) if _wants_html(request) else _list(request)
    response.headers["Vary"] = "Accept"
    # A site that opens the page must not go on steering it from query to query. Browsers honour
    # this header only where they also send Sec-Fetch-Site, and elsewhere log it as an error.
    if "Sec-Fetch-Site" in request.headers:
        response.headers["Cross-Origin-Opener-Policy"] = "same-origin"
    return response


async def get_static(request: web.Request, _: NoParameters) -> web.Response:
    """Fetch one of the web page's files."""
    name = request.match_info["name"]
    if name not in _files() or name == "index.html":
        raise ApiError(404, "not_found", f"the web page has no file {quote(name)}")
    return _send(request, _files()[name])


def _wants_html(request: web.Request) -> bool:
    return any(
        choice.partition(";")[0].strip() == "text/html" and not _REFUSED.search(choice)
        for choice in request.headers.get("Accept", "").lower().split(",")
    )


def _send(request: web.Request, file: _File) -> web.Response:
    if any(held.value == file.etag for held in request.if_none_match or ()):
        response = web.Response(status=304, headers=_HEADERS)
    else:
        response = web.Response(
            body=file.body, content_type=file.media_type, charset="utf-8", headers=_HEADERS
        )
    response.etag = file.etag
    return response


def _list(request: web.Request) -> web.Response:
    example = """-d '{"where": "cores >= 2", "want": 5}'"""
    routes = request.app[SERVED]
    lines = [
        f"Ringseek {VERSION}, peer {request.app[NODE].me.name}. Try:",
        "",
        f"  curl {request.host}/v1/query {example}",
        "",
        *(f"{route.method:<7}{route.path:<20}{openapi.summary(route)}" for route in routes),
        "",
    ]
    # The Host header is the caller's, and need not be valid UTF-8.
    body = "\n".join(lines).encode(errors="replace")
    return web.Response(body=body, content_type="text/plain", charset="utf-8")


_HOME: Final = {"text/plain": str, "text/html": str}
_STATIC: Final = {kind: str for kind in _MEDIA_TYPES.values() if kind not in _HOME}

ROUTES: Final[list[Route[Any]]] = [
    Route("GET", "/", get_home, NoParameters, _HOME, public=True),
    Route("GET", "/static/{name}", get_static, NoParameters, _STATIC, errors=(404,), public=True),
]
