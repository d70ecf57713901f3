"""Interval maps, and charters that end the same whatever the order of merging."""

from functools import reduce

from hypothesis import given, settings
from hypothesis import strategies as st

from protocol import limits
from protocol.charter import ALL_KEYS, Charter, Definition, Gate
from protocol.intervals import IntervalMap
from protocol.messages.framing import pack_part, unpack_part
from protocol.messages.index import Round

seeded = settings(derandomize=True, database=None, deadline=None)

keys = st.integers(0, 20)
stamps = st.tuples(st.integers(1, 4), st.integers(0, 2))
changes = st.one_of(
    st.builds(lambda stamp: Charter(epoch=stamp), stamps),
    st.builds(lambda a, n, stamp: Charter(terms=((a, a + n + 1, stamp),)), keys, keys, stamps),
    st.builds(
        lambda *fields: Charter(definitions=(Definition(*fields),)),
        st.sampled_from("ab"),
        stamps,
        st.sampled_from(["", "x", "y"]),
    ),
    st.builds(lambda stamp, name: Charter(gate=Gate(stamp, name, ())), stamps, st.text("ab")),
)


def merged(charters):
    return reduce(Charter.merge, charters, Charter())


@seeded
@given(st.lists(st.tuples(keys, keys, st.sampled_from([None, "a", "b"]))), keys, keys)
def test_an_interval_map_is_a_list_with_runs_joined(writes, low, high):
    intervals, plain = IntervalMap(), [None] * 21
    for start, end, value in writes:
        intervals.set(start, end, value)
        plain[start : max(start, end)] = [value] * (end - start)
    assert [piece and piece[2] for piece in map(intervals.at, range(21))] == plain
    starts = [n for n in range(21) if plain[n] and (not n or plain[n - 1] != plain[n])]
    assert [piece[0] for piece in intervals.pieces] == starts
    empty = [key for start, end in intervals.gaps(low, high) for key in range(start, end)]
    assert empty == [key for key in range(low, high) if plain[key] is None]


@seeded
@given(st.lists(changes, max_size=8), st.randoms(use_true_random=False))
def test_merging_gives_one_charter_in_any_order_and_grouping(some, rng):
    shuffled, cut = rng.sample(some, len(some)), rng.randrange(len(some) + 1)
    whole = merged(some)
    assert merged(shuffled[:cut]).merge(merged(shuffled[cut:])) == whole
    assert merged([whole, *some]) == whole


@seeded
@given(st.lists(changes, max_size=8), changes)
def test_every_key_whose_term_changes_is_published_again(some, change):
    old = merged(some)
    new = old.merge(change)
    again = IntervalMap((*region, True) for region in new.retermed_since(old))
    for key in range(45):
        before, after = (piece and piece[2] for piece in (old.term_at(key), new.term_at(key)))
        assert again.at(key) or (before == after and old.epoch == new.epoch)


def test_a_new_stamp_beats_all_that_its_author_has_seen():
    charter = Charter(epoch=(2, 9), terms=((0, 5, (7, 9)),), gate=Gate((3, 9), "", ()))
    assert charter.next_stamp(0) == (8, 0)


def test_deletions_are_remembered_up_to_a_limit():
    count = limits.DELETED_DEFINITIONS
    deleted = tuple(Definition(f"d{n}", (n, 0), "") for n in range(count + 5))
    charter = Charter(definitions=(Definition("live", (0, 0), "x"),)).merge(
        Charter(definitions=deleted)
    )
    assert {each.name for each in charter.definitions} == {
        "live",
        *(each.name for each in deleted[5:]),
    }


def test_the_widest_keys_survive_the_wire():
    round = Round(nonce=1, charter=Charter(terms=((*ALL_KEYS, (1, 2)),)))
    assert unpack_part(pack_part(round), Round).charter == round.charter
