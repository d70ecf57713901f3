"""One file being read: its text, what the user said about it, and what we have found out."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Final
from urllib.parse import quote as escape

from peer.resources.reader.options import Options
from peer.resources.reader.text import Place, decode
from peer.resources.record import ResourceError, quote
from protocol.query import Path, QueryError, parse_path

Rows = Iterator[tuple[Place, object] | None]
"""What a format yields. None is a step that found no row, and lets the caller pause."""

_WARNINGS_KEPT: Final = 20
_VALUE_CHARS: Final = 60


@dataclass(slots=True)
class Report:
    """It fills in as the file is read."""

    format: str = ""
    encoding: str = ""
    rows: int = 0
    """Those seen so far. A table's are all counted before the first is built."""
    delimiter: str | None = None
    header_line: int | None = None
    columns: dict[str, str] = field(default_factory=dict)
    """The type of each."""
    warnings: list[str] = field(default_factory=list)
    """The guesses that may be wrong, each with the option that settles it."""
    progress: float = 0.0
    """From 0 to 1, through the current pass over the text."""


@dataclass(slots=True)
class Source:
    data: bytes | bytearray
    options: Options
    name: str | None = None
    """The file's own. The body of a request has none."""
    option_prefix: str = ""
    """`--` if the options came as flags."""
    report: Report = field(default_factory=Report)

    def text(self) -> Iterator[str]:
        """A pass over the whole text, in pieces."""
        advice = f"name its encoding, as in {self.spell('encoding', 'cp1252')}"
        for piece, progress in decode(self.data, self.report.encoding, advice):
            self.report.progress = progress
            yield piece

    def id_path(self) -> Path | None:
        """The option `id`, as JSON and YAML take it."""
        try:
            return None if self.options.id is None else parse_path(self.options.id)
        except QueryError as error:
            raise ResourceError(f"the id path is not valid: {error}") from None

    def spell(self, option: str, value: object = None) -> str:
        """An option as this user would type it, in a shell or in a URL."""
        if value is None:
            return f"--{option}" if self.option_prefix else f"{option}=true"
        text = quote(str(value))
        if not self.option_prefix:
            text = escape(str(value)[:_VALUE_CHARS], safe=",:*/", errors="replace")
        elif shlex.quote(str(value)) == text[1:-1]:
            text = text[1:-1]
        return f"{self.option_prefix}{option}={text}"

    def warn(self, message: str) -> None:
        warnings = self.report.warnings
        if len(warnings) < _WARNINGS_KEPT:
            warnings.append(message)
        elif len(warnings) == _WARNINGS_KEPT:
            warnings.append(f"only the first {_WARNINGS_KEPT} warnings are given")
