"""Questions whose answer is one digest of all matches, merged on its way up the tree."""

from collections.abc import Callable, Mapping
from typing import Any, Final, Protocol

from protocol.digests.survey import Survey
from protocol.digests.totals import Totals
from protocol.messages.digest import Digest
from protocol.query import Question


class Accumulator(Protocol):
    def add(self, document: Mapping[str, Any]) -> None: ...
    def merge(self, digest: Digest) -> None: ...
    def digest(self) -> Digest: ...


SUMMARY: Final = "summary"
PATHS: Final = "paths"
ACCUMULATORS: Final[Mapping[str, Callable[[Question], Accumulator]]] = {
    SUMMARY: Totals,
    PATHS: Survey,
}
"""By subject."""
