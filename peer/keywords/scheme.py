"""How an owner publishes to the keyword index."""

from collections.abc import Mapping, Sequence
from typing import Any

from peer.index.holder import Holder
from peer.index.scheme import Placement
from peer.keywords.seeker import Seeker
from protocol.charter import Definition
from protocol.keywords import defined_paths, keys_of_keyword, pairs_of
from protocol.query import Path
from protocol.ring import SPACE


class KeywordScheme:
    keys_a_label = SPACE
    needs_rules = False
    lanes = 1

    def __init__(self, holder: Holder, seeker: Seeker) -> None:
        self.holder = holder
        self._seeker = seeker

    def rules(self, definitions: tuple[Definition, ...]) -> tuple[Path, ...]:
        return defined_paths(definitions)

    def keys(self, document: Mapping[str, Any], rules: tuple[Path, ...]) -> dict[int, str]:
        return {key: keyword.label for key, keyword in pairs_of(document, rules)}

    def is_abolished(self, key: int) -> bool:
        """Never: a keyword's keys are the same with and without a definition."""
        return False

    async def locate(self, key: int, label: str, adding: Sequence[int]) -> Placement:
        found = self._seeker.preferences.holder(key) or await self._seeker.seek(key, label)
        return Placement(found.holder, found.low, found.high, found.term)

    def pass_over(self, key: int) -> int:
        self._seeker.preferences.forget(key)
        return keys_of_keyword(key // SPACE)[1]
