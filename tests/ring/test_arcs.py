"""The broadcast's arcs partition any ring, and coverage never claims what it did not reach."""

import random
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peer.ring.table import Table
from peer.sim.converged import converge
from protocol.contact import Contact
from protocol.coverage import Coverage, Span
from protocol.ring import SPACE, advance, between, choose_fingers, distance, finger_targets

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

# Rings with peers packed together and on both sides of zero, as well as spread out.
points = st.integers(0, SPACE - 1) | st.integers(-20, 20).map(lambda n: n % SPACE)
rings = st.lists(points, min_size=1, max_size=40, unique=True).map(sorted)
arities = st.integers(2, 32)
seeds = st.integers(0, 2**32)


def contacts_of(ids):
    return [Contact(id, 1, "", "") for id in ids]


def converged_tables(ids, arity):
    contacts = contacts_of(ids)
    tables = {contact.id: Table(contact, arity, 4) for contact in contacts}
    for table in tables.values():
        converge(table, contacts, ids)
    return tables


def stale_tables(ids, arity, rng):
    """Right successors, and any peers at all for fingers."""
    contacts, tables = contacts_of(ids), {}
    for index, contact in enumerate(contacts):
        table = tables[contact.id] = Table(contact, arity, 4)
        table.set_successors([contacts[(index + 1) % len(ids)]])
        table.offer(*rng.sample(contacts, rng.randrange(len(ids) + 1)))
    return tables


def broadcast(tables, at, start, end, dead=()):
    """Returns who evaluated the query, and how many messages carried it."""
    evaluated, messages = [], 0
    for child, child_start, child_end in tables[at].split(start, end, dead):
        assert distance(start, child_start) + distance(child_start, child_end) <= distance(
            start, end
        )
        if child.id == child_start:
            evaluated.append(child.id)
            child_start = advance(child_start, 1)
        below, more = broadcast(tables, child.id, child_start, child_end, dead)
        evaluated += below
        messages += 1 + more
    return evaluated, messages


@seeded
@given(rings, arities, seeds, st.booleans())
def test_a_broadcast_reaches_each_peer_once_with_one_message(ids, arity, seed, stale):
    rng = random.Random(seed)
    tables = stale_tables(ids, arity, rng) if stale else converged_tables(ids, arity)
    asker = rng.choice(ids)
    evaluated, messages = broadcast(tables, asker, advance(asker, 1), asker)
    assert sorted([asker, *evaluated]) == ids
    assert messages == len(ids) - 1


@seeded
@given(rings, arities, seeds, st.booleans(), st.lists(points, max_size=6))
def test_any_cut_of_the_ring_into_arcs_reaches_each_peer_once(ids, arity, seed, stale, cuts):
    rng = random.Random(seed)
    tables = stale_tables(ids, arity, rng) if stale else converged_tables(ids, arity)
    asker = rng.choice(ids)
    offsets = sorted({1, SPACE} | {distance(asker, cut) for cut in cuts} - {0})
    for low, high in pairwise(offsets):
        evaluated, _ = broadcast(tables, asker, advance(asker, low), advance(asker, high))
        assert sorted(evaluated) == [id for id in ids if low <= distance(asker, id) < high]


@seeded
@given(rings, arities, seeds)
def test_a_broadcast_goes_around_fewer_dead_peers_than_a_successor_list(ids, arity, seed):
    rng = random.Random(seed)
    asker, *dead = rng.sample(ids, min(len(ids), 4))
    evaluated, _ = broadcast(converged_tables(ids, arity), asker, advance(asker, 1), asker, dead)
    assert sorted([asker, *evaluated, *dead]) == ids


@seeded
@given(rings, arities)
def test_fingers_are_the_first_peers_at_or_past_the_targets(ids, arity):
    me, *others = contacts_of(ids)
    owners = set()
    for target in finger_targets(arity):
        if past := [each for each in others if distance(me.id, each.id) >= target]:
            owners.add(past[0])
    assert list(choose_fingers(me.id, arity, others)) == sorted(owners)
    assert list(converged_tables(ids, arity)[me.id].fingers) == sorted(owners)


@pytest.mark.parametrize("arity", [2, 4, 16])
def test_targets_are_the_papers_where_the_arity_divides_the_space(arity):
    levels = 64 // (arity.bit_length() - 1)
    printed = [
        (1 + j % (arity - 1)) * arity ** (j // (arity - 1)) for j in range((arity - 1) * levels)
    ]
    assert list(finger_targets(arity)) == printed


def test_between_excludes_its_ends_and_wraps():
    assert between(SPACE - 2, 0, 5) and not between(5, 0, SPACE - 2)
    assert not between(1, 1, 5) and not between(1, 5, 5)
    assert between(7, 8, 7) and not between(7, 7, 7)


def spans_of(ids):
    return [Span(ids[n - 1], id, id, ids[(n + 1) % len(ids)], 1) for n, id in enumerate(ids)]


@seeded
@given(rings, seeds)
def test_coverage_closes_with_the_last_peer_and_not_before(ids, seed):
    rng = random.Random(seed)
    coverage = Coverage(rng.choice(ids))
    for span in rng.sample(spans_of(ids), len(ids)):
        assert coverage.holes()
        coverage.add(span)
        coverage.add(span)
    assert (coverage.holes(), coverage.peers) == ([], len(ids))


@pytest.mark.parametrize("forgetful", [Span(10, 20, 20, 40, 1), Span(20, 40, 40, 10, 1)])
def test_one_neighbour_cannot_hide_a_peer(forgetful):
    coverage = Coverage(10)
    for span in spans_of([10, 20, 30, 40]):
        if span.first != 30:
            coverage.add(forgetful if span.first == forgetful.first else span)
    assert coverage.holes() == [(20, 40)]


def test_a_newer_word_from_both_ends_closes_a_hole():
    coverage = Coverage(10)
    coverage.add(Span(50, 10, 20, 30, 2))
    coverage.add(Span(30, 40, 50, 10, 2))
    coverage.add(Span(10, 20, 20, 40, 1))
    assert coverage.holes() == [(20, 40)]
    coverage.add(Span(20, 40, 40, 50, 1))
    assert (coverage.holes(), coverage.peers) == ([], 4)


def test_spans_of_two_rings_do_not_add_up():
    coverage = Coverage(10)
    coverage.add(Span(90, 10, 50, 60, 3))
    coverage.add(Span(35, 45, 90, 10, 3))
    assert coverage.holes() == [(50, 10)]
