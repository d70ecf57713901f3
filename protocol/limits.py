"""Every limit that a user or another peer can run into."""

from typing import Final

KIB: Final = 1024
MIB: Final = 1024 * KIB

# Resources
RESOURCE_BYTES: Final = 256 * KIB
RESOURCE_DEPTH: Final = 32
RESOURCE_ID_BYTES: Final = 512
UPLOAD_BYTES: Final = 64 * MIB
UPLOAD_RECORDS: Final = 250_000
UPLOAD_MEMORY_BYTES: Final = 256 * MIB
"""One upload once parsed. Its size does not bound this: `[[]]` grows forty-fold."""
RESOURCE_TEXT_CHARS: Final = 8 * RESOURCE_BYTES
"""One resource as a file spells it, with its indentation and escapes."""

# Queries
EXPRESSION_BYTES: Final = 16 * KIB
EXPRESSION_DEPTH: Final = 64
PATH_STEPS: Final = 64
PATTERNS: Final = 32
PATTERN_INSTRUCTIONS: Final = 4096
"""The size of one pattern's RE2 program: at worst, the steps that it takes for each byte."""
EXPRESSION_INSTRUCTIONS: Final = 8192
"""The same, for all the patterns of one expression."""
PATTERN_NAMED_GROUPS: Final = 16
PATTERN_MEMORY_BYTES: Final = 512 * KIB
SELECT_PATHS: Final = 256
SELECT_BYTES: Final = 16 * KIB
QUESTION_BYTES: Final = 256 * KIB
"""An encoded expression with its `select`. Whatever is within the limits above fits."""
PREPARED_QUESTIONS: Final = 32
"""Compiled questions that a peer keeps; the least recently used makes room."""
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
