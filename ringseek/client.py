"""A client for one peer's HTTP API. That peer answers for its whole fleet."""

import io
import json
import os
from collections.abc import AsyncGenerator, AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any, Final, Self, Unpack, cast
from urllib.parse import quote, urlencode

import aiohttp
from yarl import URL

from ringseek.errors import ApiError, ConnectionFailed
from ringseek.keyfiles import checked, token_from_environment
from ringseek.shapes import (
    Answer,
    FileOptions,
    Index,
    IndexDefinition,
    Members,
    QueryOptions,
    Resource,
    Status,
    Stored,
    StreamLine,
    Summary,
)

DEFAULT_URL: Final = "http://127.0.0.1:7480"
_DEFAULT_QUERY_TIMEOUT_MS: Final = 5000
_UPLOAD_BYTES_PER_S: Final = 256 * 1024
_UPLOAD_ROWS_PER_S: Final = 1000
"""The slowest that a working peer receives, stores and indexes a file."""
_SPREAD_S: Final = 10.0
"""A peer may wait this long for a definition to reach the others."""


class Client:
    """Use it in `async with`, or call `close`.

    `url` defaults to `RINGSEEK_URL`, then to a peer on this machine. `token` defaults to
    `RINGSEEK_API_TOKEN`, then to what the file `RINGSEEK_API_TOKEN_FILE` holds; "" sends none.
    `timeout_s` is how long the peer may stay silent beyond the time that a query or an upload is
    entitled to. Raises ValueError for a URL or a token that cannot be used.
    """

    def __init__(
        self, url: str | None = None, *, token: str | None = None, timeout_s: float = 10.0
    ) -> None:
        self._base = _base_url(url or os.environ.get("RINGSEEK_URL") or DEFAULT_URL)
        token = token_from_environment() if token is None else token.strip()
        if token and URL(self._base).user is not None:
            raise ValueError("a URL with a user name cannot be used together with a token")
        if not timeout_s > 0:
            raise ValueError(f"timeout_s must be above 0, not {timeout_s}")
        self._headers = {"Authorization": f"Bearer {checked(token, 'a token')}"} if token else {}
        self._timeout_s = timeout_s
        self._session: aiohttp.ClientSession | None = None

    @property
    def url(self) -> str:
        """The peer's, without any password: it is fit for a log."""
        return str(URL(self._base, encoded=True).with_password(None)).rstrip("/")

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Drop the connections. A later call opens new ones."""
        if self._session is not None:
            await self._session.close()
            self._session = None

    async def query(self, where: str | None = None, **options: Unpack[QueryOptions]) -> Answer:
        """Search the fleet. Check `complete` before taking absence to mean anything."""
        body = _encode({"where": where, **options})
        answer = await self._call("POST", "/v1/query", body=body, work_s=_allowed_s(options))
        return cast(Answer, answer)

    async def stream(
        self, where: str | None = None, **options: Unpack[QueryOptions]
    ) -> AsyncGenerator[StreamLine, None]:
        """Yield `{"result": ...}` as each arrives, then `{"end": ...}`. Closing it cancels."""
        body = _encode({"where": where, **options, "stream": True})
        async with self._open("POST", "/v1/query", {}, body, _allowed_s(options)) as response:
            # Split here, because aiohttp's own lines are shorter than a resource may be.
            unfinished = b""
            async for chunk in response.content.iter_any():
                *lines, unfinished = (unfinished + chunk).split(b"\n")
                for line in lines:
                    yield (parsed := self._parse(line))
                    if "end" in parsed:
                        return
        raise ConnectionFailed(f"the answer from {self.url} was cut short")

    async def summary(
        self,
        where: str | None = None,
        *,
        group_by: str | None = None,
        of: Sequence[str] = (),
        timeout_ms: int = _DEFAULT_QUERY_TIMEOUT_MS,
    ) -> Summary:
        """Count the matches, and total the numbers at the paths `of`. Check `complete`."""
        body = _encode({"where": where, "group_by": group_by, "of": of, "timeout_ms": timeout_ms})
        return cast(Summary, await self._call("POST", "/v1/summary", {}, body, timeout_ms / 1000))

    async def members(self, *, timeout_ms: int = _DEFAULT_QUERY_TIMEOUT_MS) -> Members:
        """List the peers of the ring. Check `complete`."""
        parameters = {"timeout_ms": timeout_ms}
        answer = await self._call("GET", "/v1/members", parameters, work_s=timeout_ms / 1000)
        return cast(Members, answer)

    async def status(self) -> Status:
        """This peer's own view."""
        return cast(Status, await self._call("GET", "/v1/status"))

    async def put(
        self, id: str, resource: Mapping[str, Any], *, ttl_s: float | None = None
    ) -> Stored:
        """Store a resource on this peer. It is on disk when this returns."""
        body = _encode(resource)
        return cast(Stored, await self._call("PUT", _resource_path(id), {"ttl": ttl_s}, body))

    async def get(self, id: str) -> Resource | None:
        """One of this peer's own resources, or None."""
        return await self._call_if_there("GET", _resource_path(id))

    async def delete(self, id: str) -> bool:
        """Remove one of this peer's own resources. Returns whether it was there."""
        return await self._call_if_there("DELETE", _resource_path(id)) is not None

    async def resources(self) -> AsyncIterator[Resource]:
        """All of this peer's own resources, in order of id."""
        after = None
        while True:
            page = await self._call("GET", "/v1/resources", {"after": after})
            for resource in page["resources"]:
                yield resource
            if (after := page["next"]) is None:
                return

    async def upload(
        self,
        data: bytes,
        *,
        id_path: str | None = None,
        ttl_s: float | None = None,
        **options: Unpack[FileOptions],
    ) -> Stored:
        """Store every resource in a file's contents on this peer, or none of them."""
        parameters = {"id": id_path, "ttl": ttl_s, **options}
        rows = max(map(data.count, (b"\n", b"\r", b"{")))
        work_s = len(data) / _UPLOAD_BYTES_PER_S + rows / _UPLOAD_ROWS_PER_S
        return cast(Stored, await self._call("POST", "/v1/resources", parameters, data, work_s))

    async def define_index(self, name: str, definition: IndexDefinition) -> Index:
        """Define an index on every peer. It may still be `building` when this returns."""
        body = _encode(definition)
        return cast(Index, await self._call("PUT", _index_path(name), {}, body, _SPREAD_S))

    async def index(self, name: str) -> Index | None:
        """One definition with its state, or None."""
        return cast(Index | None, await self._call_if_there("GET", _index_path(name)))

    async def indexes(self) -> list[Index]:
        """The cluster's definitions, in order of name."""
        return cast(list[Index], (await self._call("GET", "/v1/indexes"))["indexes"])

    async def delete_index(self, name: str) -> bool:
        """Remove an index from every peer. Returns whether it was defined."""
        return await self._call_if_there("DELETE", _index_path(name), _SPREAD_S) is not None

    async def _call_if_there(
        self, method: str, path: str, work_s: float = 0.0
    ) -> dict[str, Any] | None:
        try:
            return await self._call(method, path, work_s=work_s)
        except ApiError as error:
            if error.code in ("no_such_resource", "no_such_index"):
                return None
            raise

    async def _call(
        self,
        method: str,
        path: str,
        parameters: Mapping[str, object] | None = None,
        body: bytes | None = None,
        work_s: float = 0.0,
    ) -> dict[str, Any]:
        async with self._open(method, path, parameters or {}, body, work_s) as response:
            return cast(dict[str, Any], self._parse(await response.read()))

    @asynccontextmanager
    async def _open(
        self,
        method: str,
        path: str,
        parameters: Mapping[str, object],
        body: bytes | None,
        work_s: float,
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        if self._session is None:
            self._session = aiohttp.ClientSession(headers=self._headers)
        given = {name: value for name, value in parameters.items() if value is not None}
        query = urlencode(given, doseq=True)
        # Marked as encoded, or an id such as ".." would be resolved as a path.
        url = URL(f"{self._base}{path}?{query}".removesuffix("?"), encoded=True)
        timeout = aiohttp.ClientTimeout(
            sock_connect=self._timeout_s, sock_read=self._timeout_s + work_s
        )
        data = None if body is None else io.BytesIO(body)
        try:
            async with self._session.request(
                method, url, data=data, timeout=timeout, allow_redirects=False
            ) as response:
                if response.status != 200:
                    raise await self._refusal(response)
                yield response
        except TimeoutError as error:
            raise ConnectionFailed(f"the peer at {self.url} did not answer in time") from error
        except aiohttp.ClientConnectorError as error:
            refused = isinstance(error.os_error, ConnectionRefusedError)
            cause = "connection refused" if refused else error.strerror or error.os_error
            raise ConnectionFailed(f"no peer answers at {self.url}: {cause}") from error
        except aiohttp.ClientResponseError as error:
            raise self._not_a_peer() from error
        except aiohttp.ClientError as error:
            raise ConnectionFailed(f"lost the connection to {self.url}: {error}") from error

    async def _refusal(self, response: aiohttp.ClientResponse) -> ApiError:
        wait = response.headers.get("Retry-After", "")
        try:
            error = json.loads(await response.read())["error"]
            code, message = error["code"], error["message"]
        except (ValueError, LookupError, TypeError):
            code, message = "http", f"{self.url} answered {response.status} {response.reason}"
        if response.status == 401:
            cause = "refused this token" if self._headers else "requires a token"
            message = (
                f"the peer at {self.url} {cause}; put the one from its --api-token-file in "
                "RINGSEEK_API_TOKEN, or name a file that holds it in RINGSEEK_API_TOKEN_FILE"
            )
        return ApiError(response.status, code, message, float(wait) if wait.isdecimal() else None)

    def _parse(self, text: bytes) -> Any:
        try:
            parsed = json.loads(text)
        except ValueError:
            raise self._not_a_peer() from None
        if not isinstance(parsed, dict):
            raise self._not_a_peer()
        return parsed

    def _not_a_peer(self) -> ConnectionFailed:
        return ConnectionFailed(f"what answers at {self.url} is not Ringseek's HTTP API")


def _base_url(text: str) -> str:
    """Take a URL, or `HOST[:PORT]` as `--api` does. Raises ValueError."""
    bare = "://" not in text
    authority = f"[{text}]" if text.count(":") > 1 and "[" not in text else text
    try:
        url = URL(f"http://{authority}" if bare else text)
        if bare and url.explicit_port is None:
            url = url.with_port(URL(DEFAULT_URL).port)
    except ValueError as error:
        raise ValueError(f"{text!r} is not a URL: {error}") from None
    if url.scheme not in ("http", "https") or not url.host or url.query_string or url.fragment:
        raise ValueError(f"{text!r} is not a URL such as {DEFAULT_URL}")
    return str(url).rstrip("/")


def _encode(body: Mapping[str, object]) -> bytes:
    return json.dumps(body, separators=(",", ":"), default=_plain).encode()


def _plain(value: object) -> object:
    """The signatures promise any Mapping or Sequence, and `json` knows only the built-in ones."""
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Sequence) and not isinstance(value, bytes | bytearray | memoryview):
        return list(value)
    raise TypeError(f"JSON cannot hold a value of type {type(value).__name__}")


def _resource_path(id: str) -> str:
    if not id:
        raise ValueError("a resource's id cannot be empty")
    return f"/v1/resources/{quote(id, safe='')}"


def _index_path(name: str) -> str:
    if not name:
        raise ValueError("an index's name cannot be empty")
    return f"/v1/indexes/{quote(name, safe='')}"


def _allowed_s(options: QueryOptions) -> float:
    return options.get("timeout_ms", _DEFAULT_QUERY_TIMEOUT_MS) / 1000
