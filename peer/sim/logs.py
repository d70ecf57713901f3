"""A simulation's log: silent, or one line an event with its virtual time and its peer."""

import asyncio
import logging
import sys

import structlog
from structlog.typing import EventDict

from peer.sim.loop import PROCESS
from peer.sim.network import SimTransport


def configure_logging(*, verbose: bool) -> None:
    structlog.configure(
        processors=[structlog.processors.format_exc_info, _render],
        wrapper_class=structlog.make_filtering_bound_logger(
            logging.INFO if verbose else logging.CRITICAL
        ),
        logger_factory=structlog.PrintLoggerFactory(sys.stderr),
    )


def _render(logger: object, level: str, event: EventDict) -> str:
    process, loop = PROCESS.get(None), asyncio.events._get_running_loop()
    who = process.me.name if isinstance(process, SimTransport) else "-"
    what, trace = event.pop("event"), event.pop("exception", "")
    details = " ".join(f"{key}={value}" for key, value in event.items())
    return f"{loop.time() if loop else 0:8.3f} {who:5} {what} {details}\n{trace}".rstrip()
