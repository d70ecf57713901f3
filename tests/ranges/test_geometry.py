"""Cells, the Z-curve and boxes. Whatever the numbers, a match is never outside its query's box."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol.axes import Axis
from protocol.query import And, Compare, In, Question, conjuncts, parse, prepare
from protocol.ranges import RangeIndex, tree_and_place
from protocol.zcurve import Curve, curve_of, meet

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
curves = st.integers(2, 8).map(curve_of)
numbers = (
    st.integers(-3, 20)
    | st.floats(-3, 20)
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats(allow_nan=False, allow_infinity=False)
)
SCALES = [
    (0.0, 16.0, "linear"),
    (1.0, 1024.0, "log"),
    (-1e300, 1e300, "linear"),
    (5e-324, 1e308, "log"),
    (1e18, 1e18 + 1024, "linear"),
    (0.25, 0.75, "linear"),
    (0.0, 1e7, "linear"),
]


def axes(name):
    return st.sampled_from(SCALES).map(lambda scale: Axis((name,), *scale))


def test_digits_are_interleaved_as_in_definition_1():
    curve = Curve(4)
    first, second = int("0123" * 3, 4), int("3311" * 3, 4)
    assert curve.spell(curve.place([first, second]), 24) == "03132131" * 3
    assert curve.box("031", 2) == ((4**10, 2 * 4**10 - 1), (3 * 4**11, 4**12 - 1))


@seeded
@given(curves, st.data())
def test_a_prefix_is_the_stretch_and_the_box_of_the_same_points(curve, data):
    point = data.draw(st.lists(st.integers(0, curve.cells - 1), min_size=1, max_size=8))
    place, exact = curve.place(point), tuple((cell, cell) for cell in point)
    prefix = curve.spell(place, data.draw(st.integers(0, curve.digits * len(point))))
    low, high = curve.stretch(prefix)
    assert low <= place < high and meet(exact, curve.box(prefix, len(point)))
    assert curve.box_at(place, len(point)) == exact
    assert curve.common_prefix(curve.box(prefix, len(point))) == prefix


@seeded
@given(curves, axes("x"), numbers, numbers)
def test_cells_keep_order_and_bound_their_numbers(curve, axis, one, other):
    low, high = (axis.cell(each, curve.cells) for each in sorted((one, other)))
    assert 1 <= low <= high < curve.cells
    least, most = axis.values(low, high, curve.cells)
    assert least <= min(one, other) and max(one, other) <= most


values = numbers | st.lists(numbers, max_size=3) | st.sampled_from([None, True, "7", {"a": 1}])
tests = st.builds(
    Compare,
    path=st.sampled_from([("x",), ("y",)]),
    op=st.sampled_from(["==", "<", "<=", ">", ">="]),
    value=numbers,
) | st.builds(In, path=st.just(("x",)), values=st.lists(numbers, min_size=1, max_size=3).map(tuple))


@settings(seeded, max_examples=500)
@given(
    curves,
    st.tuples(axes("x"), axes("y")),
    st.dictionaries(st.sampled_from("xy"), values),
    st.lists(tests, min_size=1, max_size=4),
)
def test_a_match_is_in_a_box_that_its_query_reads(curve, two_axes, document, candidates):
    index = RangeIndex("i", two_axes, 0, curve)
    passed = [it for it in candidates if prepare(Question(where=it).encode()).matches(document)]
    if passed:
        tree, place = tree_and_place(index.key_for(document))
        where = And(operands=tuple(passed)) if passed[1:] else passed[0]
        assert meet(curve.box_at(place, 2), dict(index.window(conjuncts(where)).boxes())[tree])


@pytest.mark.parametrize("axis", [Axis(("x",), 0.0, 16.0), Axis(("x",), 1.0, 1024.0, "log")])
@pytest.mark.parametrize(("where", "value"), [("x > 8", 8), ("x < 8", 8), ("x > 1", 1)])
def test_an_open_bound_leaves_out_the_integer_itself(axis, where, value):
    index = RangeIndex("i", (axis,), 0, curve_of(4))
    [(first, last)] = index.window([parse(where)]).box
    assert not first <= axis.cell(value, index.curve.cells) <= last


def test_a_log_scale_gives_each_doubling_the_same_room():
    axis, cells = Axis(("x",), 1.0, 1024.0, "log"), curve_of(4).cells
    for power in range(11):
        assert math.isclose(axis.cell(2**power, cells) / cells, power / 10, abs_tol=1e-6)
