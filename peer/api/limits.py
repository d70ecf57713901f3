"""Limits that exist only in HTTP, derived from `protocol.limits` wherever one follows from it."""

from typing import Final

from protocol import limits

RESOURCE_BODY_BYTES: Final = 4 * limits.RESOURCE_BYTES
"""A resource is measured as compact JSON, but may arrive indented."""
QUERY_BODY_BYTES: Final = 16 * limits.EXPRESSION_BYTES
"""A JSON escape takes six bytes, and `select` needs room too."""
REQUEST_LINE_BYTES: Final = 4 * limits.EXPRESSION_BYTES
"""The longest expression fits in a URL even when every byte is percent-encoded."""
PAGE_RESOURCES: Final = 1000
TTL_S: Final = 100 * 365 * 24 * 3600
SLOW_READER_GRACE_S: Final = 5.0
"""How long past its query's timeout a stream waits for a client that has stopped reading."""
