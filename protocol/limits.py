"""Every limit that a user or another peer can run into. `docs/limits.md` lists them all."""

from typing import Final

KIB: Final = 1024
MIB: Final = 1024 * KIB

# Resources
RESOURCE_BYTES: Final = 256 * KIB
RESOURCE_DEPTH: Final = 32
RESOURCE_ID_BYTES: Final = 512
UPLOAD_BYTES: Final = 64 * MIB
UPLOAD_RECORDS: Final = 250_000
UPLOAD_MEMORY_BYTES: Final = 320 * MIB
"""One upload once parsed. Its size does not bound this: `[[]]` grows forty-fold."""
RESOURCE_TEXT_CHARS: Final = 8 * RESOURCE_BYTES
"""One resource as a file spells it, with its indentation and escapes."""
TABLE_COLUMNS: Final = 16_384
TTL_S: Final = 100 * 365 * 24 * 3600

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
NEAREST_PATHS: Final = 16
SUMMARY_PATHS: Final = 8
SUMMARY_GROUPS: Final = 1000
GROUP_KEY_BYTES: Final = 256
RANKED_BYTES: Final = 8 * MIB
"""Of ranked results that a relay holds back. Past this it passes on more than `want`."""
RESULTS: Final = 100_000
RESULT_BYTES: Final = 256 * MIB
TIMEOUT_MS: Final = 600_000
UNREACHABLE_NAMED: Final = 100
GAPS_LISTED: Final = 100
QUERIES_IN_FLIGHT: Final = 256
VISITS_IN_FLIGHT: Final = 4096
"""Other peers' queries that one peer evaluates or relays at once."""

# HTTP: one request
RESOURCE_BODY_BYTES: Final = 4 * RESOURCE_BYTES
"""A resource is measured as compact JSON, but may arrive indented."""
QUERY_BODY_BYTES: Final = 16 * EXPRESSION_BYTES
"""A JSON escape takes six bytes, and `select` needs room too."""
REQUEST_LINE_BYTES: Final = 4 * EXPRESSION_BYTES
"""The longest expression fits in a URL even when every byte is percent-encoded."""
HEADERS: Final = 64
HEADER_BYTES: Final = 8 * KIB
PAGE_RESOURCES: Final = 1000
LABEL_NAMES_CHARS: Final = 2 * RESOURCE_BYTES
"""Of one Prometheus target. Each value under a long key repeats that key."""

# HTTP: many requests at once
API_CONNECTIONS: Final = 384
"""More than the queries in flight, and with `CONNECTIONS` still under 1,024 descriptors."""
SMALL_BODY_BYTES: Final = 64 * KIB
LARGE_BODIES: Final = 16
SMALL_UPLOAD_BYTES: Final = 1 * MIB
LARGE_UPLOADS: Final = 1
SMALL_ANSWER_BYTES: Final = 128 * KIB
LARGE_ANSWERS: Final = 8
WAITING_REQUESTS: Final = 64
"""In the queue for a large body's place, and again in that for a large answer's."""

# HTTP: slow clients
IDLE_S: Final = 60.0
"""From connecting, or from the last response, to the end of the next request's headers."""
STALL_S: Final = 10.0
SLOWEST_BYTES_PER_S: Final = 16 * KIB
SLOW_READER_GRACE_S: Final = 5.0
"""How long past its query's timeout an answer waits for its reader."""

# Indexes
KEYWORD_VALUE_BYTES: Final = 128
KEYWORD_LOOKUPS: Final = 64
"""Pairs and boxes that one query may look up."""
KEYWORD_ENTRIES: Final = 1_000_000_000
"""The most that `--capacity` and `--ring-threshold` may be."""
OWNERS_OF_A_KEY: Final = 256
"""A pair or a point with more is too common to list, and is left to the ring."""
RANGE_ATTRIBUTES: Final = 8
LEAF_POINTS: Final = 100_000
"""The most that `--leaf-size` may be."""
DEFINITIONS: Final = 64
DELETED_DEFINITIONS: Final = 256
DEFINITION_BYTES: Final = 2 * KIB
DEFINITION_BODY_BYTES: Final = 8 * DEFINITION_BYTES
"""A JSON escape takes six bytes."""

# Peers
NAME_CHARS: Final = 128
ADDRESS_CHARS: Final = 300
MIN_ARITY: Final = 2
MAX_ARITY: Final = 32
MIN_KAUTZ_BASE: Final = 2
MAX_KAUTZ_BASE: Final = 8
KAUTZ_BASE: Final = 4
"""The default."""

# The wire
FRAME_BYTES: Final = 1 * MIB
FRAME_VALUES: Final = FRAME_BYTES // 8
"""Elements of arrays and maps in one frame. Its size is a poor bound: a byte can become a dict."""
HELLO_BYTES: Final = 4 * KIB
"""The largest frame that a stranger may send before it has said who it is."""
CHUNK_BYTES: Final = 128 * KIB
"""Hits are sent on once this many have gathered, so a frame holds this plus one resource."""
CONNECTIONS: Final = 512
QUEUED_BYTES: Final = 32 * MIB
"""Unsent bytes on one connection. Past this its reader is too slow, and loses the connection."""
