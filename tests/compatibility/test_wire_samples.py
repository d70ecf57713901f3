"""Bytes that a released peer sends mean today what they meant then, and are still what we send."""

import msgpack
import pytest

from protocol.messages.base import KINDS
from protocol.messages.framing import FrameReader, unpack_part
from protocol.query import Question
from tests.compatibility.samples import encode, literal, plain, read_samples
from tests.compatibility.shapes import REQUIRED, fields_of, is_map, shapes

SAMPLES, SHAPES = read_samples(), shapes()
each_sample = pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample.name)


def decode(sample):
    if sample.name == "Question":
        return Question.decode(sample.data)
    if sample.call is None:
        return unpack_part(sample.data, SHAPES[sample.name])
    [(call, message)] = FrameReader().feed(sample.data)
    assert (call, type(message).__name__) == (sample.call, sample.name)
    return message


def as_known_to(old, new):
    """`new`, without the fields that maps have gained since `old`. Arrays may gain none."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {name: as_known_to(old[name], new[name]) for name in old if name in new}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(as_known_to, old, new))
    return new


@each_sample
def test_it_is_read_as_it_was(sample):
    assert literal(as_known_to(sample.values, plain(decode(sample)))) == literal(sample.values)


@each_sample
def test_it_is_written_as_it_was(sample):
    header = 0 if sample.call is None else 4
    then = msgpack.unpackb(sample.data[header:])
    now = msgpack.unpackb(encode(sample.call, decode(sample))[header:])
    assert literal(as_known_to(then, now)) == literal(then)


def test_every_kind_has_a_sample():
    assert {kind.__name__ for kind in KINDS.values()} - {each.name for each in SAMPLES} == set()


def exercised(value):
    """The fields, at any depth, that hold something other than their default or nothing."""
    shape = type(value)
    if shape in SHAPES.values():
        for name, (_, default) in fields_of(shape).items():
            inner = getattr(value, name)
            if inner not in (None, ()) and (default is REQUIRED or inner != default):
                yield f"{shape.__name__}.{name}"
    if is_map(shape) or isinstance(value, tuple):
        for inner in dict(value).values() if is_map(shape) else value:
            yield from exercised(inner)


def test_every_field_is_in_some_sample():
    fields = {f"{name}.{field}" for name, shape in SHAPES.items() for field in fields_of(shape)}
    assert fields - {field for each in SAMPLES for field in exercised(decode(each))} == set()
