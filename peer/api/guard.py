"""Who may use the API.

A token keeps strangers out. Without one the port is the credential, and the danger is a browser,
which lends its place on the network to any page that it shows. A page has three ways in, and each
gives itself away in one header:

- a script or a form names its site in `Origin`
- an image or a link does not, but the browser says `cross-site` in `Sec-Fetch-Site`
- a site that points its own name at us (DNS rebinding) passes both, but leaves that name in `Host`
"""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Collection, Iterable
from typing import Final

from aiohttp import web

from peer.api.errors import ApiError
from peer.resources.record import quote

_AUTHORITY: Final = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<name>[^:]*))(?::[0-9]*)?")
_PRIVATE_DOMAINS: Final = (".internal", ".local", ".home.arpa")
"""Reserved, so that nobody can register a name in them. Kubernetes and clouds use the first two."""


class Guard:
    def __init__(
        self,
        token: str | None,
        *,
        public_paths: Collection[str] = (),
        own_names: Iterable[str] = (),
        exposed: bool = False,
    ) -> None:
        """`exposed` says that we listen beyond loopback, where others reach us by other names."""
        self._digest = None if token is None else _digest(token)
        self._public_paths = public_paths
        self._own_names = {name.lower() for name in own_names}
        self._exposed = exposed
        self._good_host: str | None = None
        """The last that passed. Nearly every request has the same."""

    def check(self, request: web.Request) -> None:
        """Raises ApiError unless the request may go on."""
        headers, public = request.headers, _route_of(request) in self._public_paths
        host, site = headers.get("Host", "").lower(), headers.get("Sec-Fetch-Site")
        origin = headers.get("Origin")
        # Behind a proxy that rewrites Host, only the browser knows that the origin is ours.
        if origin is not None and site != "same-origin" and _authority_of(origin) != host:
            raise _forbidden(f"a page at {quote(origin)} may not use this API")
        if site in ("cross-site", "same-site") and not public:
            raise _forbidden("a page on another site may not use this API; paste the URL yourself")
        if self._digest is None:
            if host != self._good_host and not self.answers_to(host):
                raise _forbidden(
                    f"an API without a token does not answer to the Host {quote(host)}; "
                    "use an IP address, or start the peer with --api-token-file"
                )
            self._good_host = host
        elif not public:
            _check_token(headers.get("Authorization", ""), self._digest)

    def answers_to(self, host: str) -> bool:
        """Whether no site on the Internet could have pointed this `Host` at us."""
        if not (parts := _AUTHORITY.fullmatch(host)):
            return False
        name = (parts["v6"] or parts["name"]).removesuffix(".")
        # Only a browser can be misled, and it always sends a Host.
        if not name or name in self._own_names or f".{name}".endswith(".localhost"):
            return True
        if self._exposed and ("." not in name or name.endswith(_PRIVATE_DOMAINS)):
            return True
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return False
        return True


def _route_of(request: web.Request) -> str:
    """The router's own choice, so that no spelling of a path is public here and private there."""
    resource = request.match_info.route.resource
    return request.path if resource is None else resource.canonical


def _check_token(authorization: str, expected: bytes) -> None:
    scheme, _, token = authorization.partition(" ")
    challenge = 'Bearer realm="ringseek"'
    if scheme.lower() != "bearer":
        message = "this API needs its token: send the header `Authorization: Bearer TOKEN`"
    elif not hmac.compare_digest(_digest(token.strip()), expected):
        message = "the token is not the one in this peer's --api-token-file"
        challenge += ', error="invalid_token"'
    else:
        return
    raise ApiError(401, "unauthorized", message, {"WWW-Authenticate": challenge})


def _digest(token: str) -> bytes:
    # Digests are of one length, so the time to compare them does not tell the token's either.
    return hashlib.sha256(token.encode(errors="surrogateescape")).digest()


def _authority_of(origin: str) -> str | None:
    """The scheme is ignored, since a proxy in front of us may be the one that speaks TLS."""
    return origin.lower().partition("://")[2] or None


def _forbidden(message: str) -> ApiError:
    return ApiError(403, "forbidden", message)
