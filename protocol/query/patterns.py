"""Users' patterns. They run on every peer, so only RE2, which is linear in the text, runs them."""

import re
from collections.abc import Callable
from typing import Final

from protocol import limits
from protocol.query.errors import QueryError, excerpt

_TOO_LARGE: Final = (
    f"the pattern is larger than the limit of {limits.PATTERN_INSTRUCTIONS} RE2 instructions; "
    "shorten it, or lower its repeat counts"
)
# Keyed by the piece of the pattern that RE2 complains about.
_ADVICE: Final = {
    r"\(\?<?[=!]": "RE2 has no look-around: combine tests with `and` and `not matches`",
    r"\\[1-9]": "RE2 has no back-references",
    r"\*\Z": "for any text, write `.*`",
}


class PatternBudget:
    """Compiles the patterns of one expression, and holds them to the limits that they share."""

    def __init__(self) -> None:
        self.patterns = 0
        self.instructions = 0

    def compile(self, pattern: str) -> Callable[[bytes], object | None]:
        """A thread-safe search of UTF-8 text, which gives None where there is no match."""
        import re2

        self.patterns += 1
        if self.patterns > limits.PATTERNS:
            raise QueryError(
                f"the expression has more than the limit of {limits.PATTERNS} patterns; "
                "join some with `|`"
            )

        options = re2.Options()
        options.max_mem = limits.PATTERN_MEMORY_BYTES
        options.log_errors = False
        options.never_capture = True
        try:
            # On bytes, because for str the binding maps every offset back to characters.
            program = re2.compile(pattern.encode(), options)
        except re2.error as error:
            raise QueryError(_explain(error.args[0])) from None
        re2.purge()  # Its cache would keep 128 programs beyond the questions that we keep.

        if program.programsize > limits.PATTERN_INSTRUCTIONS:
            raise QueryError(_TOO_LARGE)
        # `never_capture` spares named groups, and each one multiplies the work at every step.
        if program.groups > limits.PATTERN_NAMED_GROUPS:
            raise QueryError(
                f"the pattern has more than the limit of {limits.PATTERN_NAMED_GROUPS} named "
                "groups; a query has no use for their names"
            )
        self.instructions += program.programsize
        if self.instructions > limits.EXPRESSION_INSTRUCTIONS:
            raise QueryError(
                "together the patterns are larger than the limit of "
                f"{limits.EXPRESSION_INSTRUCTIONS} RE2 instructions"
            )
        search: Callable[[bytes], object | None] = program.search
        return search


def _explain(complaint: bytes) -> str:
    reason, _, piece = complaint.decode(errors="replace").partition(": ")
    if reason.startswith("pattern too large"):
        return _TOO_LARGE
    problem = f"the pattern is not valid RE2: {reason}"
    if piece:
        problem += f": {excerpt(piece)}"
    for slip, advice in _ADVICE.items():
        if re.match(slip, piece):
            return f"{problem}; {advice}"
    return problem
