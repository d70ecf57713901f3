"""Every limit that a user or another peer can run into."""

from typing import Final

KIB: Final = 1024
MIB: Final = 1024 * KIB

# Resources
RESOURCE_BYTES: Final = 256 * KIB
RESOURCE_DEPTH: Final = 32
RESOURCE_ID_BYTES: Final = 512
UPLOAD_BYTES: Final = 64 * MIB

# Queries
EXPRESSION_BYTES: Final = 16 * KIB
EXPRESSION_DEPTH: Final = 64
RESULTS: Final = 100_000
RESULT_BYTES: Final = 256 * MIB
TIMEOUT_MS: Final = 600_000
UNREACHABLE_NAMED: Final = 100
QUERIES_IN_FLIGHT: Final = 256
VISITS_IN_FLIGHT: Final = 4096
"""Other peers' queries that one peer evaluates or relays at once."""

# Peers
NAME_CHARS: Final = 128
ADDRESS_CHARS: Final = 300
MIN_ARITY: Final = 2
MAX_ARITY: Final = 32

# The wire
FRAME_BYTES: Final = 1 * MIB
HELLO_BYTES: Final = 4 * KIB
"""The largest frame that a stranger may send before it has said who it is."""
CHUNK_BYTES: Final = 128 * KIB
"""Hits are sent on once this many have gathered, so a frame holds this plus one resource."""
CONNECTIONS: Final = 512
QUEUED_BYTES: Final = 32 * MIB
"""Unsent bytes on one connection. Past this its reader is too slow, and loses the connection."""
