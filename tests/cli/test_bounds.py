"""Reading, proposing and spelling the attributes of a range index."""

import math
import random

import click
import pytest

from peer.cli.bounds import read_wish, settle, spell


def proposed(text, least, mean, most):
    return settle(read_wish(text), {"min": least, "mean": mean, "max": most})


@pytest.mark.parametrize(
    ("text", "figures", "proposal"),
    [
        ("cores", (2, 40, 256), "cores=1..512:log"),
        ("cores=linear", (2, 40, 256), "cores=0..320"),
        ("cores", (2, 130, 256), "cores=0..320"),
        ("cores=log", (2, 130, 256), "cores=1..512:log"),
        ("memory", (2**33, 2**37, 3 * 2**39), "memory=4Gi..4Ti:log"),
        ("gpus", (0, 0.2, 8), "gpus=0..10"),
        ("load", (0.1, 0.4, 0.7), "load=0..0.9"),
        ("celsius", (-12, 3, 31), "celsius=-30..50"),
        ("since", (1_700_000_123, 1_700_040_000, 1_700_086_400), "since=1699970000..1700110000"),
        ("same", (8, 8, 8), "same=4..12"),
        ("zero", (0, 0, 0), "zero=0..1"),
        ('["a=b"]=-1.5..64GiB', (0, 0, 0), '["a=b"]=-1.5..64Gi'),
    ],
)
def test_a_proposal(text, figures, proposal):
    assert spell(proposed(text, *figures)) == proposal


def test_a_proposal_holds_the_data_and_reads_back_as_itself():
    rng = random.Random(0)

    def number():
        return rng.choice([-1, 1, 1]) * rng.choice([0, 2**62 + 1, 10 ** rng.uniform(-299, 299)])

    for _ in range(1000):
        first = number()
        least, most = sorted([first, rng.choice([first, first * (1 + 1e-15), number()])])
        attribute = proposed("a", least, least + (most - least) * rng.random(), most)
        assert attribute["min"] <= least <= most < attribute["max"]
        assert 0 < float(attribute["max"]) - float(attribute["min"]) < math.inf
        assert settle(read_wish(spell(attribute)), None) == attribute


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a=", "MIN..MAX"),
        ("a=1..", "MIN..MAX"),
        ("a=1...5", "MIN..MAX"),
        ("a=1..2:", "MIN..MAX"),
        ("a=1..2:cubic", "linear and log"),
        ("a=2..2", "below"),
        ("a=0..2:log", "above 0"),
        ("a=1..8gb", "units"),
        ("a=1..1e999", "out of range"),
        ("a b=1..2", "column"),
        ("a=log", "goes down to 0"),
    ],
)
def test_what_cannot_be_an_attribute_is_refused(text, cause):
    with pytest.raises(click.ClickException, match=cause):
        proposed(text, 0, 1, 2)
