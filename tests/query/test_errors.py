"""Bad text gets one helpful line, and nothing but `QueryError`."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol import limits
from protocol.query import QueryError, Question, format_expression, parse, parse_path, prepare
from tests.query.strategies import seeded


def refusal(function, *arguments):
    with pytest.raises(QueryError) as caught:
        function(*arguments)
    assert str(caught.value).isprintable()
    assert len(str(caught.value)) < 400
    return caught.value


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("", 1, "found the end, expected a test"),
        ("a == 1 and", 11, "found the end, expected a test"),
        ("a ==", 5, "found the end, expected a value"),
        ("a 5", 3, "found `5`, expected an operator"),
        ("spot and a == 1", 6, "add `== true`"),
        ("a == 'x", 6, "never ends, expected a closing '"),
        ('["a == 1', 2, "never ends"),
        ('a == "c:\\"', 6, "end a string with a backslash"),
        ("a == \u201cx\u201d", 6, "straight quotes"),
        ("rack name == x", 6, 'write `["rack name"]`'),
        ("power (W) > 5", 7, 'write `["power (W)"]`'),
        ('"rack name" == x', 1, 'write `["rack name"]`'),
        ('"OS version" >= 5.10.0', 1, 'write `["OS version"]`'),
        ('"Instance type" >= m5', 1, 'write `["Instance type"]`'),
        ('"5G band" < 2xl', 1, 'write `["5G band"]`'),
        ('"" < a', 1, "expected a path"),
        ("cores > 1_000", 9, "a number without `_`"),
        ("1_000 < cores < 2", 1, "a number without `_`"),
        ("exists(rack name)", 13, "goes in brackets"),
        ("5G == true", 1, 'write `["5G"]`'),
        ("a == two words", 10, "goes in quotes"),
        ("a == 1 b == 2", 8, "join tests with `and` or `or`"),
        ("a == 1, b == 2", 7, "join tests"),
        ("a == and b == 1", 10, "missing before `and`"),
        ("a == 1 & b == 2", 8, "write `&&`"),
        ("a => 1", 4, "write `>=`"),
        ("a is null", 3, "`== null`"),
        ("exists a", 8, "write `exists(path)`"),
        ("exists()", 8, "expected a path"),
        ("a > 8gb", 5, "unknown unit `gb`"),
        ("1Gbit/s < a", 1, "unknown unit `Gbit/s`"),
        ("a > 8 GiB", 7, "no space before it"),
        ("(a == 1", 8, "expected `and`, `or` or `)`"),
        ("a == 1)", 7, "no `(` is open"),
        ("a in (1]", 8, "expected `,` or `)`"),
        ("(a in [1)", 9, "expected `,` or `]`"),
        ("a in [1 2]", 9, "commas"),
        ("gpu in tags", 8, "contains"),
        ("a == [1, 2]", 6, "use `in [...]`"),
        ("a == web*", 6, "use `matches`"),
        ("a == 1 == 2", 8, "only a range"),
        ("1 < a > 2", 7, "only a range"),
        ("a < 1 < b", 5, "expected a path"),
        ("a..b == 1", 3, "expected a key"),
        ("a[*].b == 1", 2, "goes through lists"),
        ("a[b] == 1", 2, "key in quotes"),
        ("a matches ^x", 11, "pattern in quotes"),
        ("a matches '('", 11, "not valid RE2: missing )"),
        ("a matches '(?!x)'", 11, "no look-around"),
        (r"a matches '(x)\1'", 11, "no back-references"),
        ("a matches '*.org'", 11, "write `.*`"),
        ("a == 18446744073709551616", 6, "64 bits"),
        ("a == -9223372036854775809", 6, "64 bits"),
        ("a == 99999P", 6, "64 bits"),
        ("a == 1e999", 6, "64-bit float"),
        ("a == 1e-999999999k", 6, "64-bit float"),
        ("a == 1e308k", 6, "64-bit float"),
        ("é == \0", 6, r"found `\x00`"),
        ("a == '\ud800'", 7, "lone surrogate"),
    ],
    ids=ascii,
)
def test_slips(text, column, words):
    error = refusal(parse, text)
    assert error.column == column
    assert str(error).startswith(f"column {column}: ")
    assert words in str(error)


def test_text_of_several_lines_gets_a_line_number():
    error = refusal(parse, "a == 1\nand b ? 2\nand c == 3")
    assert error.column == 7
    assert str(error).startswith("line 2, column 7: found `?`")


def test_an_error_in_select_names_the_entry():
    error = refusal(Question.from_text, None, ["id", "rack name"])
    assert str(error).startswith("select[1] `rack name`: column 5: ")
    assert '["rack name"]' in str(error)


def test_a_bad_pattern_is_not_logged(capfd):
    refusal(parse, "a matches '[unlogged'")
    assert capfd.readouterr().err == ""


PAST_A_LIMIT = {
    "long": ("a == " + "x" * 10 * limits.EXPRESSION_BYTES, None, "16 KiB"),
    "long in bytes": ("a == " + "é" * (limits.EXPRESSION_BYTES // 2), None, "16 KiB"),
    "only parentheses": ("(" * limits.EXPRESSION_BYTES, None, "64 levels"),
    "only not": ("not " * (limits.EXPRESSION_BYTES // 4), None, "64 levels"),
    "one level more": ("(" * 65 + "a == 1" + ")" * 65, None, "64 levels"),
    "both kinds of level": ("!(" * 33 + "a == 1" + ")" * 33, None, "64 levels"),
    "path": ("a." * 640 + "a == 1", None, "64 steps"),
    "digits": ("a == " + "9" * 16_000, None, "64-bit"),
    "pattern": ("a matches '.{1000}'", None, "4096 RE2 instructions"),
    "pattern past max_mem": (r"a matches '\pL{1000}'", None, "4096 RE2 instructions"),
    "patterns together": (" or ".join(["a =~ 'x{1000}'"] * 9), None, "8192 RE2 instructions"),
    "many patterns": (" or ".join(["a =~ x"] * 320), None, "32 patterns"),
    "groups": ("a =~ '" + "".join(f"(?P<g{n}>x)" for n in range(160)) + "'", None, "16 named"),
    "many paths": (None, ["a"] * 2560, "256 paths"),
    "long paths": (None, ["a" * 1000] * 160, "16 KiB"),
}


@pytest.mark.parametrize(("where", "select", "limit"), PAST_A_LIMIT.values(), ids=PAST_A_LIMIT)
def test_limits_are_named(where, select, limit):
    message = str(refusal(Question.from_text, where, select))
    assert "limit of" in message
    assert limit in message


def accepted_or_refused(text):
    try:
        parse_path(text)
    except QueryError:
        refusal(parse_path, text)
    try:
        expression = parse(text)
    except QueryError:
        error = refusal(parse, text)
        assert 1 <= error.column <= len(text) + 1
    else:
        assert parse(format_expression(expression)) == expression
        prepare(Question(where=expression).encode()).matches({"a": [1, "x", {"b": None}]})


@seeded(300)
@given(st.text(st.characters(exclude_categories=())))
def test_any_text(text):
    accepted_or_refused(text)


SOUP = r"""
a a.b * . 0 -1.5 8gb GiB 1e999 + "x" '(' " ' \ [ ] ( ) , ["k"] [0] [] é
== = != < >= =~ ! && || & not in and or matches contains exists null
"""
PIECES = SOUP.split()
VALID = [
    "not ( a in [ 1 , x ] or exists ( b ) ) and 1 < c <= 2",
    "a not matches 'x' || b contains 1 && c in ( 1 )",
]


@seeded(300)
@given(st.lists(st.sampled_from([*PIECES, " ", "\n"]), max_size=8), st.sampled_from(["", " "]))
def test_token_soup(pieces, separator):
    accepted_or_refused(separator.join(pieces))


@pytest.mark.parametrize("valid", VALID)
def test_every_text_that_is_one_token_from_valid(valid):
    tokens = valid.split()
    for at in range(len(tokens)):
        accepted_or_refused(" ".join(tokens[:at]))
        for piece in ["", *PIECES]:
            accepted_or_refused(" ".join([*tokens[:at], piece, *tokens[at + 1 :]]))


def test_a_last_line_break_does_not_move_the_end():
    with pytest.raises(QueryError, match=r"^column 9: found the end"):
        parse("cores >=\n")
