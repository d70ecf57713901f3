"""The blob between peers, and what an owner makes of it."""

import contextlib
import copy
import gc
import subprocess
import sys
from pathlib import Path
from types import FunctionType

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol import limits
from protocol.query import Prepared, QueryError, Question, format_expression, parse, prepare
from protocol.query.patterns import PatternBudget
from tests.query.strategies import seeded

EXISTS = {"kind": "exists", "path": ["a"]}


def prepared(where=None, select=None):
    return prepare(Question.from_text(where, select).encode())


def test_the_wire_format():
    blob = Question.from_text("a.0.* != 1Ki or b in [true]", ["c.d"]).encode()
    compare = {"kind": "compare", "path": ["a", 0, None], "op": "==", "value": 1024}
    one_of = {"kind": "in", "path": ["b"], "values": [True]}
    assert msgpack.unpackb(blob) == {
        "where": {"kind": "or", "operands": [{"kind": "not", "operand": compare}, one_of]},
        "select": [["c", "d"]],
    }


def test_unknown_fields_are_ignored():
    blob = msgpack.packb({"where": {**EXISTS, "hint": [1]}, "later": {}})
    assert prepare(blob).matches({"a": 1})


def under_nots(count):
    blob = msgpack.packb({"kind": "not", "operand": None})[:-1] * count + msgpack.packb(EXISTS)
    return msgpack.packb({"where": None})[:-1] + blob


def asking(**node):
    return msgpack.packb({"where": {"path": ["a"], **node}})


BAD_BLOBS = {
    "empty": (b"", "msgpack"),
    "trailing bytes": (b"\x80\x80", "msgpack"),
    "not a map": (b"\x01", "malformed"),
    "large": (bytes(10 * limits.QUESTION_BYTES), "256 KiB"),
    "deep": (under_nots(640), "64 levels"),
    "too deep to unpack": (under_nots(6400), "msgpack"),
    "unknown kind": (asking(kind="near"), "unknown kind `near`"),
    "unknown operator": (asking(kind="compare", op="~", value=1), "malformed"),
    "not a number": (asking(kind="compare", op="<", value=float("nan")), "malformed"),
    "bytes for text": (asking(kind="contains", value=b"x"), "malformed"),
    "no operands": (asking(kind="and", operands=[]), "malformed"),
    "empty path": (asking(kind="exists", path=[]), "malformed"),
    "long path": (asking(kind="exists", path=["a"] * 640), "malformed"),
    "negative position": (asking(kind="exists", path=[-1]), "malformed"),
    "boolean position": (asking(kind="exists", path=[True]), "malformed"),
    "bad pattern": (asking(kind="matches", pattern="("), "RE2"),
    "large pattern": (asking(kind="matches", pattern=".{1000}"), "4096"),
    "long select": (msgpack.packb({"select": [["a"]] * 2560}), "256"),
}


@pytest.mark.parametrize(("blob", "words"), BAD_BLOBS.values(), ids=BAD_BLOBS)
def test_bad_blobs(blob, words):
    with pytest.raises(QueryError, match=words):
        prepare(blob)


def run_or_refuse(blob):
    with contextlib.suppress(QueryError):
        question = prepare(blob)
        document = {"a": [1, "x", {"b": None}]}
        question.matches(document)
        if question.project:
            question.project(document)


@seeded(300)
@given(st.binary())
def test_any_bytes(blob):
    run_or_refuse(blob)


def test_every_blob_that_is_one_byte_from_valid():
    blob = Question.from_text("a.0 > 1.5 or a !~ x and a in [1] and exists(*)", ["a.b"]).encode()
    # One of each msgpack family: integer, map, array, string, nil, unused, true, bin, ext, ...
    for byte in b"\x00\x81\x91\xa1\xc0\xc1\xc3\xc4\xc7\xcb\xcf\xd4\xd6\xdd\xdf\xff":
        for at in range(len(blob)):
            run_or_refuse(blob[:at] + bytes([byte]) + blob[at + 1 :])


def test_the_deepest_expression_runs():
    depth = limits.EXPRESSION_DEPTH
    text = "x=1 or y!=1 and (" * depth + f"x=1 or y!=1 and {'a.' * 63}a not in (1)" + ")" * depth
    document = 1
    for _ in range(limits.PATH_STEPS):
        document = {"a": document}
    assert not prepared(text).matches(document)
    assert prepared(text).matches_unless({}, lambda: False)
    assert parse(format_expression(parse(text))) == parse(text)


@pytest.mark.parametrize("test", ["a!=1", "!1<a<2", "!.1<a<.2", "1<a<2&&a!=1||1<a<2"])
def test_the_densest_expressions_are_flat_and_fit(test):
    where = "||".join([test] * (limits.EXPRESSION_BYTES // (len(test) + 2)))
    select = ["a" * (limits.SELECT_BYTES // limits.SELECT_PATHS)] * limits.SELECT_PATHS
    blob = Question.from_text(where, select).encode()
    assert len(blob) < limits.QUESTION_BYTES
    assert prepare(blob).weight > 2000


def test_the_longest_list_fits():
    assert prepared("a in[" + "1," * (limits.EXPRESSION_BYTES // 2 - 4) + "2]").matches({"a": 2})


def test_the_cache_is_bounded_and_keeps_what_is_used():
    used, unused = prepared("used == 1"), prepared("unused == 1")
    for n in range(limits.PREPARED_QUESTIONS):
        prepared(f"a == {n}")
        assert prepared("used == 1") is used
    assert prepared("unused == 1") is not unused


def test_weight():
    assert prepared().weight == prepared("a != 1").weight == prepared("a in [1, 2]").weight == 1
    assert prepared("1 < a < 2 or exists(b)", ["a", "b"]).weight == 5
    assert prepared("a =~ x").weight < 10
    assert 1000 < prepared("a =~ 'x{1000}'").weight < 1010


def test_stopping_gives_no_match_even_under_a_negation():
    answers = iter([False, True])
    question = prepared("not (a == 1 or b == 1 or c == 1)")
    assert question.matches({})
    assert question.matches_unless({}, lambda: next(answers)) is False


def test_a_discarded_question_is_freed_without_the_collector():
    where = "a.b == 1 and c.*.d > 2 or e.0 in [x, y] or f matches z or not g contains h"
    question = Question.from_text(where, ["a.b"])

    def closures():
        functions = (each for each in gc.get_objects() if type(each) is FunctionType)
        return sum(each.__module__ == "protocol.query.predicates" for each in functions)

    gc.disable()
    try:
        before, compiled = closures(), Prepared(question)
        assert compiled.matches({"f": [["z"]]}) and closures() > before
        del compiled
        assert closures() == before
    finally:
        gc.enable()


def test_nothing_else_keeps_a_questions_patterns():
    first, second = (PatternBudget().compile("^same$") for _ in range(2))
    assert first.__self__ is not second.__self__


def test_select_keeps_the_nesting_and_shares_nothing():
    stored = {
        "id": "n1",
        "owner": None,
        "disks": [{"size": 1, "kind": "ssd"}, {"kind": "tape"}, {"size": 3}],
        "cards": {"left": {"model": "T4", "ports": [1]}, "right": {"model": "L4", "ports": []}},
    }
    before = copy.deepcopy(stored)
    select = ["disks.size", "cards.left", "cards.*.model", "owner", "id.missing"]
    selected = prepared(select=select).project(stored)
    assert selected == {
        "owner": None,
        "disks": [{"size": 1}, {"size": 3}],
        "cards": {"left": {"model": "T4", "ports": [1]}, "right": {"model": "L4"}},
    }
    selected["cards"]["left"]["ports"].clear()
    assert stored == before
    assert prepared().project is None


def test_an_owner_loads_neither_the_parser_nor_re2_for_a_plain_test():
    script = (
        "import sys; from protocol.query import prepare;"
        f"assert prepare({asking(kind='exists')!r}).matches(dict(a=1));"
        "assert 're2' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])
