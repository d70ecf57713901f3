"""Chooses a file's format: the one named, or what its name and its first lines suggest."""

import re
from pathlib import PurePath
from typing import Final

from peer.resources.reader.source import Source
from peer.resources.record import ResourceError, quote

_NAMES: Final = {
    **{name: name for name in ("json", "jsonl", "yaml", "csv", "tsv")},
    "ndjson": "jsonl",
    "yml": "yaml",
}
_LINES_SEEN: Final = 20

# A bracket may also open a header, as in `[Service ID]` or `[2024]`.
_JSON: Final = re.compile(r'[\s\ufeff]*+(?:\{|\[\s*+(?:[\[\]{"]|\Z)|\[[^\]\n]*+\]?\s*+\Z|\Z)')
_JSON_BELOW: Final = re.compile(r'(?:.*+\n){1,5}?\s*+(?:\{\s*+"|\[\s*+\{)')
_FORM: Final = re.compile(r"--.*\nContent-Disposition: form-data")
_XML: Final = re.compile(r"\s*+<[?!\w]")
_SURELY_YAML: Final = re.compile(r"%YAML|---(?: |$|- |\w+:)")
_NAMES_BEHIND_SIGN: Final = re.compile(r"#[\w\[][^:,;\t|]*+([,;\t|])")
_YAML_LINE: Final = re.compile(r"""(?:-|---|\.\.\.|(?:"[^"]*"|'[^']*'|[^,;\t|"]+?):)(?: |$)""")


def choose_format(source: Source, head: str) -> str:
    if named := source.options.format:
        if named.lower() not in _NAMES:
            raise ResourceError(f"unknown format {quote(named)}; use json, jsonl, yaml, csv or tsv")
        return _NAMES[named.lower()]
    suffix = suffix_format(source)
    if suffix in ("yaml", "json", "jsonl"):
        return suffix
    if _JSON.match(head):
        return "json"
    if _XML.match(head):
        raise ResourceError("line 1: this is XML or HTML; use JSON, JSON Lines, YAML, CSV or TSV")
    if _FORM.match(head):
        raise ResourceError("this is a form, as from `curl -F`; use `curl --data-binary @file`")
    if head.startswith("```"):
        raise ResourceError("line 1: remove the lines of ``` that Markdown puts around the data")
    options = source.options
    if suffix or options.delimiter or options.header or options.columns:
        return "csv"
    if is_all_comments(head):
        return "csv" if _is_table_of_comments(head) else "yaml"
    if _is_yaml(head):
        return "yaml"
    # JSON under a comment has commas, but is no table. Its own reader says what is wrong.
    return "json" if _JSON_BELOW.match(head) else "csv"


def suffix_format(source: Source) -> str | None:
    return _NAMES.get(PurePath(source.name or "").suffix[1:].lower())


def is_all_comments(head: str) -> bool:
    return {line.lstrip()[:1] for line in head.split("\n")} - {""} == {"#"}


def _is_table_of_comments(head: str) -> bool:
    """As in `#id,site` above `#1,paris`."""
    first, *others = head.strip().split("\n")
    names = _NAMES_BEHIND_SIGN.match(first)
    return bool(names and others and all(names[1] in line for line in others if line.strip()))


def _is_yaml(head: str) -> bool:
    lines = [line for line in head.split("\n") if line.strip()[:1] not in ("", "#")]
    lines = [line[:1024] for line in lines[:_LINES_SEEN]]
    if not lines or _SURELY_YAML.match(lines[0]):
        return True
    if not _YAML_LINE.match(lines[0].lstrip()):
        return False
    # A title such as `Inventory: March` is YAML too, but the table under it is not.
    others = [line for line in lines if not (line[0].isspace() or _YAML_LINE.match(line))]
    return sum(any(mark in line for mark in ",;\t|") for line in others) < 2
