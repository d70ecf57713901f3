"""One log on standard error, for our events and our libraries': readable on a terminal, or JSON."""

import asyncio
import logging
import os
import sys
from typing import Any

import structlog
from structlog.typing import Processor

log = structlog.get_logger()


def configure_logging(level: str) -> None:
    rendering: list[Processor]
    if sys.stderr.isatty():
        stamp = structlog.processors.TimeStamper("%H:%M:%S", utc=False)
        console = structlog.dev.ConsoleRenderer(
            colors=not os.environ.get("NO_COLOR"),
            exception_formatter=structlog.dev.plain_traceback,
            # Values can come from other peers. Their repr holds no terminal escape.
            repr_native_str=True,
        )
        rendering = [console]
    else:
        stamp = structlog.processors.TimeStamper("iso")
        rendering = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]

    formatter = structlog.stdlib.ProcessorFormatter
    # The standard handler survives a closed or full standard error, where print would raise.
    handler = logging.StreamHandler()
    handler.setFormatter(
        formatter(
            processors=[
                structlog.processors.add_log_level,
                stamp,
                formatter.remove_processors_meta,
                *rendering,
            ]
        )
    )
    logging.basicConfig(handlers=[handler], level=level.upper(), force=True)
    logging.captureWarnings(True)
    structlog.configure(
        processors=[formatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.make_filtering_bound_logger(level),
        cache_logger_on_first_use=True,
    )


def log_loop_exception(_: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    log.error("unexpected error", where=context["message"], exc_info=context.get("exception"))
