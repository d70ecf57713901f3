"""The trees that text gives, and the text that trees give."""

import pytest
from hypothesis import given

from protocol.query import (
    WILDCARD,
    And,
    Compare,
    Contains,
    Exists,
    In,
    Matches,
    Not,
    Or,
    format_expression,
    format_path,
    parse,
    parse_path,
)
from tests.query.strategies import any_paths, any_scalars, expressions, seeded


@pytest.mark.parametrize(
    ("typed", "spelt"),
    [
        ("a=1&&b<>2||!c=~x", 'a == 1 and b != 2 or c not matches "x"'),
        ("a !~ x", 'a not matches "x"'),
        ("NOT a IN (1, 2,) Or Exists ( b )", "a not in [1, 2] or exists(b)"),
        ("a Not\n Contains TRUE AND b = Null", "a not contains true and b == null"),
        ('a in["x"]and["b c"]<1', 'a in ["x"] and ["b c"] < 1'),
        ("8 <= a < 64", "a >= 8 and a < 64"),
        ("x > a >= b", 'a < "x" and a >= "b"'),
        ("32 <= a", "a >= 32"),
        ("1 != a", "a != 1"),
        ("'1.10' > a", 'a < "1.10"'),
        ("'m' > a >= 'c'", 'a < "m" and a >= "c"'),
        ("a < b", 'a < "b"'),
        ("not a < 1", "not a < 1"),
        ("not not (!a != 1)", "a == 1"),
        ("not 1 < a < 2", "not (a > 1 and a < 2)"),
        ("(a=1 or b=1) and ((c=1) and d=1)", "(a == 1 or b == 1) and c == 1 and d == 1"),
        (r"a matches '\d+\.'", r'a matches "\d+\."'),
        ("a matches 1.50", 'a matches "1.50"'),
    ],
)
def test_spellings(typed, spelt):
    assert format_expression(parse(typed)) == spelt


def test_trees_are_normalised():
    low, high = Compare(path=("a",), op=">", value=1), Compare(path=("a",), op="<", value=2)
    b = Exists(path=("b",))
    assert parse("1 < a < 2 and (exists(b) and a > 1)") == And(operands=(low, high, b, low))
    assert parse("(a > 1 or a < 2) or not exists(b)") == Or(operands=(low, high, Not(operand=b)))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-3", -3),
        ("+3", 3),
        ("007", 7),
        (".5", 0.5),
        ("1e+3", 1000.0),
        ("0e999999999999999999999k", 0),
        ("3k", 3000),
        ("3KB", 3000),
        ("3KiB", 3072),
        ("3B", 3),
        ("2.6GHz", 2_600_000_000),
        ("8.2Mbps", 8_200_000),
        ("1.005k", 1005),
        ("0.1Ki", 102.4),
        ("1.5T", 15 * 10**11),
        ("9.007199254740993P", 2**53 + 1),
        ("2Pi", 2**51),
        ("18446744073709551615", 2**64 - 1),
        ("-9223372036854775808", -(2**63)),
        ("1e30P", 1e45),
        *((word, word) for word in ["8gb", "1.2.3", "1-2", "0x1f", "nan", "1_0", "a:/b", "-", "٣"]),
        ("'true'", "true"),
        (r'"\d\\ \" \' \n"', "\\d\\ \" ' \\n"),
    ],
)
def test_values(text, value):
    read = parse(f"a == {text}").value
    assert (read, type(read)) == (value, type(value))


@pytest.mark.parametrize(
    "word",
    [
        "in",
        "not",
        "OR",
        "and",
        "or",
        "matches",
        "contains",
        "exists",
        "order",
        "android",
        "notes",
        "not-x",
        "index",
        "nullable",
    ],
)
def test_no_word_is_reserved(word):
    path = (word,)
    for template, test in {
        "@ == @": Compare(path=path, op="==", value=word),
        "@ in [@, @]": In(path=path, values=(word, word)),
        "@ matches x": Matches(path=path, pattern="x"),
        "@ =~ @": Matches(path=path, pattern=word),
        "@ contains 1": Contains(path=path, value=1),
        "exists(@.@)": Exists(path=(word, word)),
        "@ != 1": Not(operand=Compare(path=path, op="==", value=1)),
        "@ not in [1]": Not(operand=In(path=path, values=(1,))),
    }.items():
        text = template.replace("@", word)
        assert parse(text) == test
        assert parse(f"{text} and ({text}) or {text}").operands[0] == And(operands=(test, test))
        assert parse(f"not {text}") == parse(f"!({text})")


@pytest.mark.parametrize(
    ("text", "path", "spelt"),
    [
        (" a.b-c ", ("a", "b-c"), "a.b-c"),
        ("a[0].*.1", ("a", 0, WILDCARD, 1), "a.0.*.1"),
        ("a.['0'][ 'b.c' ]['*']", ("a", "0", "b.c", "*"), 'a["0"]["b.c"]["*"]'),
        ("a.01", ("a", "01"), "a.01"),
        ("5G", ("5G",), '["5G"]'),
        ("['']", ("",), '[""]'),
    ],
)
def test_paths(text, path, spelt):
    assert parse_path(text) == path
    assert format_path(path) == spelt


@seeded(200)
@given(any_paths)
def test_a_formatted_path_parses_back(path):
    assert parse_path(format_path(path)) == path


@seeded(250)
@given(expressions(any_paths, any_scalars))
def test_a_formatted_expression_parses_back(expression):
    # By repr, since `==` would take true for 1.
    assert repr(parse(format_expression(expression))) == repr(expression)
