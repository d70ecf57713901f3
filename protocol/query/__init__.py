"""The query language. Its manual is docs/query-language.md.

The asker parses text into a tree and sends the tree; each owner compiles that to closures:

    text --parse--> Question --encode--> bytes --prepare--> Prepared.matches(document)

RE2 is loaded only for a pattern.
"""

from protocol.query.errors import QueryError
from protocol.query.formatting import format_expression
from protocol.query.parser import parse
from protocol.query.paths import format_path, parse_path, reached_by, values_at
from protocol.query.prepared import Prepared, prepare
from protocol.query.question import Order, Question, Target
from protocol.query.ranking import Ranking, sort_key
from protocol.query.tree import (
    WILDCARD,
    And,
    Compare,
    Contains,
    Exists,
    Expression,
    In,
    Matches,
    Not,
    Or,
    Path,
    Scalar,
    Test,
    conjuncts,
    is_number,
)

__all__ = [
    "WILDCARD",
    "And",
    "Compare",
    "Contains",
    "Exists",
    "Expression",
    "In",
    "Matches",
    "Not",
    "Or",
    "Order",
    "Path",
    "Prepared",
    "QueryError",
    "Question",
    "Ranking",
    "Scalar",
    "Target",
    "Test",
    "conjuncts",
    "format_expression",
    "format_path",
    "is_number",
    "parse",
    "parse_path",
    "prepare",
    "reached_by",
    "sort_key",
    "values_at",
]
