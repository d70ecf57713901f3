"""Having enough file descriptors, and saying so when there are none."""

import asyncio
import resource
from contextlib import suppress
from typing import Final, NoReturn

from peer.net.sockets import out_of_descriptors
from peer.net.throttle import ThrottledLog
from protocol import limits

_WANTED: Final = (65_536, 10_240)
"""The second is the most that macOS grants, whatever its hard limit says."""
_PER_CONNECTION: Final = 8
"""The transport may hold four times its cap. That leaves half for the API and the disk."""
_CHECK_S: Final = 3.0


def claim_descriptors() -> int:
    """Raise the soft limit, and return how many connections to peers it allows."""
    for wanted in _WANTED:
        soft, hard = map(_finite, given := resource.getrlimit(resource.RLIMIT_NOFILE))
        if soft < min(wanted, hard):
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (min(wanted, hard), given[1]))
    return min(limits.CONNECTIONS, _soft_limit() // _PER_CONNECTION)


async def report_shortages() -> NoReturn:
    """With no descriptor to accept a caller, libuv hangs up on it and tells nobody."""
    log = ThrottledLog()
    while True:
        await asyncio.sleep(_CHECK_S)
        if out_of_descriptors():
            log.warning("out of file descriptors", limit=_soft_limit())


def _soft_limit() -> int:
    return _finite(resource.getrlimit(resource.RLIMIT_NOFILE)[0])


def _finite(limit: int) -> int:
    return _WANTED[0] if limit == resource.RLIM_INFINITY else limit
