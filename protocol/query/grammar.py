"""The grammar, and the scanner that feeds it.

No word is reserved. The scanner tries only the terminals that the parser can take next, so `in` is
an operator after a path, and an attribute or a value anywhere else. Paths and values are one
terminal, TERM, because `32 <= cores` shows which is which only once both have been read.
"""

import re
from functools import cache
from typing import TYPE_CHECKING, Final, NamedTuple

from protocol import limits
from protocol.query.diagnosis import unexpected
from protocol.query.errors import error_at
from protocol.query.literals import STRING, WORD_CHARS

if TYPE_CHECKING:
    from lark import Lark, ParseTree

GRAMMAR: Final = """
?start: any_of
?any_of: all_of (_OR all_of)*
?all_of: factor (_AND factor)*
?factor: _NOT factor                                -> negation
       | _OPEN any_of _CLOSE
       | _EXISTS _OPEN TERM _CLOSE                  -> exists
       | TERM COMPARATOR TERM                       -> comparison
       | TERM COMPARATOR TERM COMPARATOR TERM       -> chain
       | TERM MATCHES TERM                          -> matches
       | TERM CONTAINS TERM                         -> contains
       | TERM IN _OPEN_LIST _values? _CLOSE_LIST    -> one_of
       | TERM IN _OPEN _values? _CLOSE              -> one_of
_values: TERM (_COMMA TERM)* _COMMA?
"""


def _keyword(words: str) -> str:
    return rf"(?ai:{words})(?![{WORD_CHARS}])"


_COMPARATOR: Final = "==|!=|<>|<=|>=|<|>|=(?!~)"
_SUBSCRIPT: Final = rf"\[\s*+(?:{STRING}|[0-9]++|\*)?\s*+\]"
_PLUS_SIGN: Final = r"\+(?=[0-9.])"
# Without a last branch that fails, Python before 3.11.5 keeps half of the branch that it tried.
_TERM: Final = rf"(?:{STRING}|(?:[{WORD_CHARS}*]|{_SUBSCRIPT}|{_PLUS_SIGN}|(?!))++)"
_AND: Final = rf"&&|{_keyword('and')}"
_OR: Final = rf"\|\||{_keyword('or')}"
_NEGATED: Final = r"(?:not\s++)?"

# One token is too little to tell `not in [1]`, a test of the attribute `not`, from `not in == 1`.
_REST_OF_TEST: Final = (
    rf"{_COMPARATOR}|[=!]~|{_keyword('in')}\s*+[(\[]"
    rf"|{_keyword('matches|contains')}\s*+{_TERM}\s*+(?:\Z|\)|{_AND}|{_OR})"
)

# Where two could match, the earlier wins.
_TERMINALS: Final = {
    "_NOT": rf"!(?![=~])|{_keyword('not')}(?!\s*+(?:{_REST_OF_TEST}))",
    "_EXISTS": rf"{_keyword('exists')}(?=\s*+\()",
    "TERM": _TERM,
    "COMPARATOR": _COMPARATOR,
    "IN": _keyword(f"{_NEGATED}in"),
    "MATCHES": f"[=!]~|{_keyword(f'{_NEGATED}matches')}",
    "CONTAINS": _keyword(f"{_NEGATED}contains"),
    "_AND": _AND,
    "_OR": _OR,
    "_OPEN": r"\(",
    "_CLOSE": r"\)",
    "_OPEN_LIST": r"\[",
    "_CLOSE_LIST": r"\]",
    "_COMMA": ",",
    "$END": r"\Z",
}
_CLOSERS: Final = {"_CLOSE", "_CLOSE_LIST", "$END"}
_SPACE: Final = re.compile(r"\s*")


def parse_tree(source: str) -> "ParseTree":
    """Lark's tree for the text, shallow enough to be walked by recursion."""
    from lark import Token

    lalr, terminals = _tables()
    parser = lalr.parse_interactive("")
    nesting = _Nesting(source)
    tokens: list[Token] = []
    at = 0
    while True:
        if space := _SPACE.match(source, at):
            at = space.end()
        # LALR merges states that differ only in what is open, so it offers every way to close.
        offered = parser.choices().keys()  # type: ignore[no-untyped-call]
        expected = offered - (_CLOSERS - {nesting.closer})
        for name, terminal in terminals.items():
            if name in expected and (found := terminal.match(source, at)):
                break
        else:
            raise unexpected(source, at, expected, tokens)
        nesting.follow(name, at, previous=tokens[-1].type if tokens else None)
        tokens.append(Token(name, found[0], start_pos=at))
        tree: ParseTree = parser.feed_token(tokens[-1])
        if name == "$END":
            return tree
        at = found.end()


@cache
def _tables() -> tuple["Lark", dict[str, re.Pattern[str]]]:
    from lark import Lark

    declared = " ".join(name for name in _TERMINALS if name != "$END")
    lalr = Lark(f"{GRAMMAR}%declare {declared}\n", parser="lalr", lexer="basic")
    return lalr, {name: re.compile(pattern) for name, pattern in _TERMINALS.items()}


class _Level(NamedTuple):
    closer: str
    depth: int


class _Nesting:
    """Counts the groups and `not`s around each token, to refuse deep text as it is scanned."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._depth = 0
        self._open = [_Level("$END", depth=0)]

    @property
    def closer(self) -> str:
        return self._open[-1].closer

    def follow(self, terminal: str, at: int, previous: str | None) -> None:
        match terminal:
            case "_NOT":
                self._depth += 1
            case "_OPEN":
                if previous not in ("IN", "_EXISTS"):
                    self._depth += 1
                self._open.append(_Level("_CLOSE", self._depth))
            case "_OPEN_LIST":
                self._open.append(_Level("_CLOSE_LIST", self._depth))
            case "_CLOSE" | "_CLOSE_LIST":
                self._open.pop()
            case "_AND" | "_OR":
                self._depth = self._open[-1].depth
        if self._depth > limits.EXPRESSION_DEPTH:
            limit = f"the limit of {limits.EXPRESSION_DEPTH} levels"
            raise error_at(self._source, at, f"the expression is nested deeper than {limit}")
