"""Kautz strings, and the paper's own examples."""

from itertools import pairwise, product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol.intervals import uncovered
from protocol.kautz import (
    KEY_LETTERS,
    carve,
    family,
    is_edge,
    kautz_hash,
    label_at,
    longest_label,
    zone,
)
from protocol.ring import SPACE

seeded = settings(derandomize=True, database=None, deadline=None)
bases = st.integers(2, 8)


def is_kautz(text, base):
    return max(text) <= str(base) and all(a != b for a, b in pairwise(text))


def strings(length, base):
    words = ("".join(word) for word in product("012345678"[: base + 1], repeat=length))
    return [word for word in words if is_kautz(word, base)]


def test_the_edges_of_figure_1a():
    labels = strings(2, 2)
    edges = {u: [v for v in labels if is_edge(u, v)] for u in labels}
    assert edges == {
        "01": ["10", "12"],
        "02": ["20", "21"],
        "10": ["01", "02"],
        "12": ["20", "21"],
        "20": ["01", "02"],
        "21": ["10", "12"],
    }


@pytest.mark.parametrize("base", range(2, 9))
def test_the_zones_of_one_length_tile_the_ring(base):
    zones = sorted(zone(label, base) for label in strings(3, base))
    assert (zones[0][0], zones[-1][1]) == (0, SPACE)
    assert all(left[1] == right[0] for left, right in pairwise(zones))


@seeded
@given(bases, st.integers(0, SPACE - 1), st.data())
def test_a_position_is_in_the_zone_of_its_label_and_a_family_shares_out_its_parents(
    base, position, data
):
    label = label_at(position, data.draw(st.integers(1, longest_label(base) - 1)), base)
    low, high = zone(label, base)
    assert is_kautz(label, base) and low <= position < high
    zones = sorted(zone(child, base) for child in family(label, base))
    assert [low, *(end for _, end in zones)] == [*(start for start, _ in zones), high]


@seeded
@given(bases, st.integers(0, SPACE - 1), st.integers(1, 4), st.integers(0, 4))
def test_carving_leaves_exactly_the_rest(base, position, length, more):
    outer, inner = label_at(position, length, base), label_at(position, length + more, base)
    zones = [zone(label, base) for label in (inner, *carve(outer, inner, base))]
    low, high = zone(outer, base)
    assert not uncovered([(low, high)], zones)
    assert sum(end - start for start, end in zones) == high - low


@pytest.mark.parametrize("base", range(2, 9))
def test_the_hash_is_a_kautz_string_and_starts_anywhere(base):
    keys = [kautz_hash(str(n), base) for n in range(200)]
    assert all(len(key) == KEY_LETTERS and is_kautz(key, base) for key in keys)
    assert len(set(keys)) == 200 and len({key[0] for key in keys}) == base + 1


def test_the_hash_never_changes():
    """Peers of every version must place a tree node alike."""
    assert kautz_hash("0/", 4) == "423103131343414023024302402412132341202431"
