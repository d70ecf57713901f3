"""Which pairs a resource has, and which serve a query."""

from hashlib import blake2b

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol.cover import Menu
from protocol.keywords import keyword_of, pairs_of
from protocol.query import Question, parse, prepare

DEFINED = [("a", "b"), ("n",)]


def chosen(where, cost=lambda pair: 1):
    choice = Menu(DEFINED, ()).cheapest(parse(where), cost)
    return choice and [(".".join(pair.path), pair.value) for pair in choice[1]]


@pytest.mark.parametrize(
    "where, pairs",
    [
        ("site == lyon", [("site", "lyon")]),
        ("up == true and cores > 4", [("up", True)]),
        ("site in [a, b, a]", [("site", "a"), ("site", "b")]),
        ("x == a or (y == b and z > 1)", [("x", "a"), ("y", "b")]),
        ("x in [a, b] and y == c", [("y", "c")]),
        ("a.b == 5", [("a.b", 5)]),
        ("x == a or z > 1", None),
        ("site != lyon", None),
        ("cores == 4", None),
        ("a.c == x", None),
        ("x == null", None),
        ("x in [a, 1]", None),
        ("tags contains gpu", None),
        (f"x == '{'é' * 65}'", None),
        (f"x in [{', '.join(f'v{n}' for n in range(65))}]", None),
    ],
)
def test_the_pairs_that_serve(where, pairs):
    assert chosen(where) == pairs


def test_an_and_takes_its_cheapest_pair():
    assert chosen("x == a and y == b", lambda pair: pair.value == "a") == [("y", "b")]


scalars = st.sampled_from(
    ["x", "1", "true", "", "é" * 64, 1, 1.0, 2.5, 0, -0.0, 2**60, True, False]
)
values = st.recursive(
    scalars | st.none(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("ab"), inner),
    max_leaves=6,
)
literals = st.sampled_from(
    ["x", '"1"', '"true"', '""', "é" * 64, "1", "1.0", "2.5", "0", str(2**60), "true", "false"]
)
tests = st.builds("{} == {}".format, st.sampled_from(["a", "b", "n", "a.b"]), literals)
expressions = st.recursive(
    tests,
    lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from(["and", "or"]), inner),
    max_leaves=4,
)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.lists(st.dictionaries(st.sampled_from("abn"), values), max_size=8), expressions)
def test_every_match_is_indexed_under_a_pair_that_is_looked_up(documents, where):
    question = prepare(Question.from_text(where, None).encode())
    choice = Menu(DEFINED, ()).cheapest(parse(where), lambda pair: pair.key % 7)
    for document in filter(question.matches, documents) if choice else ():
        assert {key for key, _ in pairs_of(document, DEFINED)} & {pair.key for pair in choice[1]}


def test_a_keyword_is_hashed_by_its_steps_and_not_by_their_spelling():
    # Python 3.11 quotes this letter, and later versions, with newer Unicode tables, do not.
    packed = b"\x92\xa4" + "\U00031350".encode() + b"\x03"
    expected = int.from_bytes(blake2b(packed, digest_size=8).digest())
    assert keyword_of(("\U00031350", 3)).id == expected
