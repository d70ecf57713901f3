"""The one parser for `HOST:PORT`, wherever an address is typed or sent."""

import ipaddress
import re
from typing import Final, NamedTuple

PEER_PORT: Final = 7400
API_PORT: Final = 7480

_HOST_NAME = re.compile(r"(?=.{1,254}\Z)(?:[A-Za-z0-9_-]{1,63}(?:\.|\Z))+")
_BRACKETED = re.compile(r"\[([^\]]*)\](?::(.*))?")


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
        """The host as an IP address, or None if it is a name."""
        try:
            return ipaddress.ip_address(self.host)
        except ValueError:
            return None

    @property
    def is_wildcard(self) -> bool:
        return self.ip is not None and self.ip.is_unspecified

    @property
    def is_loopback(self) -> bool:
        return self.host.lower() == "localhost" if self.ip is None else self.ip.is_loopback


def parse_address(text: str, default_port: int = PEER_PORT) -> Address:
    """Read `host`, `host:port`, `::1`, `[::1]` or `[::1]:port`. Raises ValueError."""
    text = text.strip()
    port: str | None
    if "://" in text:
        raise ValueError(f"{text!r} is a URL; give HOST:PORT")
    if bracketed := _BRACKETED.fullmatch(text):
        host, port = _ipv6(bracketed[1], text), bracketed[2]
    elif text.count(":") > 1:
        host, port = _ipv6(text, text), None
    else:
        host, colon, digits = text.partition(":")
        port = digits if colon else None
        if not _HOST_NAME.fullmatch(host):
            raise ValueError(f"{text!r} does not start with a host name or an IP address")
    if port is None:
        return Address(host, default_port)
    if not re.fullmatch(r"[0-9]{1,5}", port) or int(port) > 65535:
        raise ValueError(f"the port in {text!r} is not a number from 0 to 65535")
    return Address(host, int(port))


def _ipv6(host: str, text: str) -> str:
    try:
        return str(ipaddress.IPv6Address(host))
    except ValueError:
        raise ValueError(
            f"{text!r} is not an IPv6 address; with a port, write it as [::1]:{PEER_PORT}"
        ) from None
