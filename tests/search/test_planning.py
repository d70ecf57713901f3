"""The arithmetic behind waves."""

from itertools import combinations
from math import comb

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol.ring import SPACE, distance
from protocol.subtrees import Subtrees
from protocol.waves import Lanes, Pace


def test_a_full_chord_ring_has_binomial_subtrees():
    tree = Subtrees(peers=64, arity=2, fingers=6)
    assert [tree.size([i]) for i in range(1, 7)] == [1, 2, 4, 8, 16, 32]
    assert tree.depth([1, 6]) == 5
    for level in range(6):
        assert tree.size_to_level([6], level) == sum(comb(5, n) for n in range(level + 1))
    assert [tree.level_reaching([6], peers) for peers in (1, 6, 7, 99)] == [0, 1, 2, 5]


def test_a_full_four_ary_ring_has_the_papers_subtrees():
    tree = Subtrees(peers=64, arity=4, fingers=9)
    assert [tree.size([i]) for i in range(1, 10)] == [1, 1, 1, 4, 4, 4, 16, 16, 16]
    assert [tree.size_to_level([9], level) for level in range(3)] == [1, 7, 16]


def test_depth_is_fractional_and_never_negative():
    tree = Subtrees(peers=50_000, arity=2, fingers=18)
    assert tree.depth([1]) == 0
    assert tree.depth([18]) == pytest.approx(14.61, abs=0.01)
    assert tree.size_to_level([18], 2) == pytest.approx(1 + 14.61 + 14.61 * 13.61 / 2, abs=0.1)


@pytest.mark.parametrize("arity", [2, 4])
def test_the_smallest_set_is_the_smallest(arity):
    tree, unasked = Subtrees(peers=256, arity=arity, fingers=8), [1, 2, 4, 5, 7, 8]
    sizes = {tree.size(some) for n in range(1, 7) for some in combinations(unasked, n)}
    for peers in range(1, 260):
        best = min((size for size in sizes if size >= peers), default=max(sizes))
        assert tree.size(tree.smallest_set(unasked, peers)) == best


@settings(derandomize=True, database=None, deadline=None)
@given(
    origin=st.integers(0, SPACE - 1),
    heads=st.sets(st.integers(1, SPACE - 1), min_size=1, max_size=20).map(sorted),
    peers=st.integers(2, 300),
    sizes=st.lists(st.floats(1, 100), min_size=1, max_size=5),
)
def test_waves_tile_the_ring_from_the_first_head(origin, heads, peers, sizes):
    lanes, taken = Lanes(origin, heads, heads[0], peers, 16), []
    while lanes:
        taken += lanes.take(sizes[len(taken) % len(sizes)]).arcs
    reached = heads[0]
    for start, end in sorted(taken, key=lambda arc: distance(origin, arc[0])):
        assert distance(origin, start) == reached
        reached += distance(start, end)
    assert reached == SPACE


def test_one_rich_owner_does_not_make_waves_creep():
    pace, asked, waves = Pace(want=100, peers=50_000, held=99), 1.0, 0
    while asked < 50_000:
        asked += pace.next_size(asked, [99])
        waves += 1
    assert waves <= 12
