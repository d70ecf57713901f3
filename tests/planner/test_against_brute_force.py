"""Random fleets, indexes and expressions. Every answer, ranking and total must be the true one."""

import contextlib
import random
from fractions import Fraction
from functools import cmp_to_key

import pytest

from peer.resources.record import make_record
from peer.search.request import Unsuitable
from peer.sim.indexed import IndexedFleet
from peer.tuning import Tuning
from protocol.axes import Axis
from protocol.digests.totals import Tally
from protocol.keywords import spec_of
from protocol.query import Order, Target, parse_path
from protocol.ranges import range_spec
from tests.simulated import ask, simulated

STRATEGIES = ["auto", "dynamic", "dq-dht", "broadcast", "keyword", "range"]
NUMERIC = ["a", "b", "c.d"]
WORDS = ["red", "green", "blue", "", "é"]
OPERATORS = {
    "==": lambda x, y: x == y,
    "<": lambda x, y: x < y,
    "<=": lambda x, y: x <= y,
    ">": lambda x, y: x > y,
    ">=": lambda x, y: x >= y,
}


def draw_number(rng):
    return rng.choice((rng.randrange(-2, 20), rng.randrange(8), rng.randrange(-8, 80) / 4, 2**40))


def draw_document(rng):
    def value():
        odd = (None, True, rng.choice(WORDS), [draw_number(rng), draw_number(rng)], [])
        return rng.choice(odd) if rng.random() < 0.15 else draw_number(rng)

    document = {"a": value(), "b": value(), "c": {"d": value()}, "word": rng.choice(WORDS)}
    return {name: each for name, each in document.items() if rng.random() < 0.9}


def values(document, path):
    for step in path.split("."):
        if step not in document:
            return []
        document = document[step]
    return document if isinstance(document, list) else [document]


def numbers(document, path):
    return [each for each in values(document, path) if type(each) in (int, float)]


def draw_expression(rng, depth=2):
    """Its text, and its meaning."""
    kind = rng.choice(["number"] * 3 + ["word", "in"] + ["and", "and", "or", "not"] * depth)
    path = rng.choice(NUMERIC)
    if kind == "number":
        op, bound = rng.choice(list(OPERATORS)), draw_number(rng)
        return f"{path} {op} {bound}", lambda doc: any(
            OPERATORS[op](x, bound) for x in numbers(doc, path)
        )
    if kind == "word":
        word = rng.choice(WORDS)
        return f'word == "{word}"', lambda doc: doc.get("word") == word
    if kind == "in":
        some = [draw_number(rng) for _ in range(3)]
        return f"{path} in {some}", lambda doc: any(x in some for x in numbers(doc, path))
    (left, one), (right, other) = (draw_expression(rng, depth - 1) for _ in range(2))
    if kind == "not":
        return f"not ({left})", lambda doc: not one(doc)
    both = all if kind == "and" else any
    return f"({left}) {kind} ({right})", lambda doc: both((one(doc), other(doc)))


def draw_ranking(rng):
    """The fields of the question, and a sort key for documents."""
    path, descending = rng.choice(NUMERIC), rng.random() < 0.5
    if rng.random() < 0.4:
        aims = {it: (draw_number(rng) % 32, rng.choice((1, 4))) for it in rng.sample(NUMERIC, 2)}

        def distance(doc):
            if not all(numbers(doc, it) for it in aims):
                return (1, 0)
            offsets = [
                min(abs(x - to) for x in numbers(doc, it)) / by for it, (to, by) in aims.items()
            ]
            return (0, offsets[0] * offsets[0] + offsets[1] * offsets[1])

        targets = [Target(path=parse_path(it), to=to, scale=by) for it, (to, by) in aims.items()]
        return {"nearest": tuple(targets)}, distance

    @cmp_to_key
    def directed(x, y):
        return ((x > y) - (x < y)) * (-1 if descending else 1)

    def best(doc):
        kinds = {int: 0, float: 0, str: 1, bool: 2}
        keys = [(kinds[type(x)], directed(x)) for x in values(doc, path) if x is not None]
        return min(keys, default=(3, 0))

    return {"order_by": Order(path=parse_path(path), descending=descending)}, best


async def draw_fleet(rng):
    tuning = Tuning(
        arity=rng.choice((2, 16)),
        kautz_base=rng.randint(2, 8),
        leaf_size=rng.choice((2, 6, 100)),
        locate=rng.choice(("d-search", "sequential", "parallel")),
    )
    fleet = await IndexedFleet.build(rng.choice((1, 3, 12, 24, 70)), tuning, rng)
    for name in ("one", "two"):
        paths = rng.sample(NUMERIC, rng.randint(1, 3))
        scales = [(0.0, 20.0), (4.0, 8.0), (1.0, 64.0, "log")]
        await fleet.define(
            name, range_spec([Axis(parse_path(it), *rng.choice(scales)) for it in paths])
        )
    await fleet.define("three", spec_of(parse_path(rng.choice(NUMERIC))))
    held = [
        (node, make_record(f"r{n}", draw_document(rng)))
        for node in fleet.nodes
        for n in range(rng.choice((0, 1, 3, 200 // len(fleet.nodes))))
    ]
    await fleet.write(held)
    return fleet, [(record.id, node.me.name, record.document) for node, record in held]


def named(answer):
    return [(result.id, result.owner.name) for result in answer.results]


async def check_totals(asker, where, matching, rng):
    path = rng.choice(NUMERIC)
    question = {"group_by": ("word",), "of": (parse_path(path),)}
    answer = await ask(asker, where, question=question, subject="summary", strategy="broadcast")
    groups = {}
    for *_, document in matching:
        groups.setdefault(document.get("word"), []).append(numbers(document, path))
    assert answer.complete and {group.key for group in answer.digest.groups} == set(groups)
    for key, count, [figures] in answer.digest.groups:
        flat = [x for some in groups[key] for x in some]
        found = figures and (Tally.of(figures).sum, figures.least, figures.most, figures.numbers)
        expected = (sum(map(Fraction, flat)), min(flat), max(flat), len(flat)) if flat else None
        assert (count, found) == (len(groups[key]), expected)


@pytest.mark.parametrize("seed", range(10))
@simulated
async def test_every_strategy_gives_the_true_answer(seed):
    rng = random.Random(seed)
    fleet, held = await draw_fleet(rng)
    served = set()
    for _ in range(25):
        where, matches = draw_expression(rng) if rng.random() < 0.9 else (None, lambda doc: True)
        matching = [each for each in held if matches(each[2])]
        want = rng.choice((None, 1, 4, 30))
        question, key = draw_ranking(rng) if rng.random() < 0.5 else ({}, None)
        truth = [
            it[:2] for it in sorted(matching, key=lambda it: (key(it[2]) if key else 0, it[:2]))
        ]
        for strategy in STRATEGIES:
            with contextlib.suppress(Unsuitable):
                asker = rng.choice(fleet.nodes)
                answer = await ask(asker, where, ["id"], question, want=want, strategy=strategy)
                case = (where, question, want, strategy, answer.gaps)
                if not answer.complete:
                    assert strategy == "range" and "too few matches" in answer.gaps[0].message, case
                    continue
                served.add(strategy)
                assert answer.documents == [{"id": id} for id, _ in named(answer)]
                if key:
                    assert named(answer) == truth[:want], case
                else:
                    assert len(set(named(answer))) == len(named(answer)) == len(truth[:want]), case
                    assert set(named(answer)) <= set(truth), case
        await check_totals(rng.choice(fleet.nodes), where, matching, rng)
    assert served == set(STRATEGIES)
