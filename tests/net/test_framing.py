"""The decoder gives messages or a FrameError, whatever it is fed and however that is cut."""

import tracemalloc
from contextlib import suppress
from types import UnionType
from typing import Annotated, Literal, Union, get_args, get_origin, get_type_hints

import msgpack
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pydantic import BaseModel

from protocol import limits
from protocol.messages.base import KINDS, Part, build_validators
from protocol.messages.framing import FrameError, FrameReader, encode_frame
from protocol.messages.search import Batch, Hits, hit_weight
from tests.net.rig import OUTSIDER, framed, parcel

seeded = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
calls = st.integers(-(1 << 63) + 1, (1 << 63) - 1)
each_kind = pytest.mark.parametrize("model", KINDS.values(), ids=lambda model: model.__name__)


def values_of(annotation, rules=()):
    """Valid values of a field, read from its declaration, so a new kind needs no new test."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        inner = [rule for note in arguments[1:] for rule in getattr(note, "metadata", [note])]
        return values_of(arguments[0], [*inner, *rules])
    if origin in (Union, UnionType):
        return st.one_of([values_of(each, rules) for each in arguments])
    if origin is Literal:
        return st.sampled_from(arguments)

    def rule(name, default):
        return next((getattr(r, name) for r in reversed(rules) if hasattr(r, name)), default)

    least = rule("min_length", 0)
    sizes = {"min_size": least, "max_size": min(rule("max_length", least + 3), least + 3)}
    if origin is tuple and arguments[-1] is ...:
        return st.lists(values_of(arguments[0]), **sizes).map(tuple)
    if origin is tuple:
        return st.tuples(*map(values_of, arguments))
    if origin is dict:
        return st.dictionaries(*map(values_of, arguments), **sizes)
    if annotation is int:
        low, high = rule("gt", -(1 << 63)) + 1, rule("lt", 1 << 63) - 1
        return st.integers(rule("ge", low), rule("le", high))
    if annotation is float:
        return st.floats(rule("ge", rule("gt", -1e300) + 1e-9), rule("le", 1e300))
    if pattern := rule("pattern", None):
        return st.from_regex(pattern, fullmatch=True)
    if annotation in (str, bytes):
        return st.text(**sizes) if annotation is str else st.binary(**sizes)
    if issubclass(annotation, BaseModel):
        required, optional = {}, {}
        for name, field in annotation.model_fields.items():
            group = required if field.is_required() else optional
            group[name] = values_of(field.annotation, field.metadata)
        return st.fixed_dictionaries(required, optional=optional).map(annotation.model_validate)
    if issubclass(annotation, tuple):
        hints = get_type_hints(annotation, include_extras=True)
        return st.builds(annotation, *map(values_of, hints.values()))
    return st.from_type(annotation)


messages = st.one_of([values_of(model) for model in KINDS.values()])
anything = st.recursive(
    st.none() | st.booleans() | calls | st.floats() | st.text(max_size=4) | st.binary(max_size=4),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=6,
)


def decode(data):
    return list(FrameReader().feed(data))


@each_kind
def test_every_kind_survives_the_wire(model):
    @settings(seeded, max_examples=15)
    @given(calls, values_of(model))
    def check(call, message):
        assert decode(encode_frame(call, message)) == [(call, message)]

    check()


@settings(seeded, max_examples=50)
@given(st.lists(st.tuples(calls, messages), max_size=4), st.integers(1, 40))
def test_it_does_not_matter_how_the_stream_is_cut(sent, step):
    stream, reader = b"".join(encode_frame(*each) for each in sent), FrameReader()
    pieces = (stream[start : start + step] for start in range(0, len(stream), step))
    assert [found for piece in pieces for found in reader.feed(piece)] == sent
    assert not reader.mid_frame


@settings(seeded, max_examples=300)
@given(st.binary(max_size=64) | anything.map(msgpack.packb), st.sampled_from([1, 100]))
def test_any_bytes_are_a_message_or_a_frame_error(body, repeats):
    for data in (body, framed(body * repeats)):
        with suppress(FrameError):
            decode(data)


@settings(seeded, max_examples=200)
@given(messages, st.data())
def test_a_damaged_message_is_a_message_or_a_frame_error(message, data):
    body = bytearray(encode_frame(1, message)[4:])
    kind, call, fields = msgpack.unpackb(body)
    fields[data.draw(st.sampled_from([*type(message).model_fields, "new"]))] = data.draw(anything)
    body[data.draw(st.integers(0, len(body) - 1))] = data.draw(st.integers(0, 255))
    for damaged in (bytes(body), [kind, call, fields]):
        with suppress(FrameError):
            decode(framed(damaged))


def array_of(count):
    return b"\xdd" + count.to_bytes(4)


@pytest.mark.parametrize(
    "batches",
    [
        array_of(1_000_000) + b"\x80" * 1_000_000,
        array_of(5000) + (b"\x91" * 199 + b"\x90") * 5000,
        array_of(1_000_000) + b"\x00" * 1_000_000,
        array_of(100_000) + b"\x00" * 100_000,
        array_of(1_000_000) * 20 + b"\x00" * 1_000_000,
        b"\x91" * 1_000_000,
    ],
    ids=["empty maps", "nested arrays", "zeros", "many faults", "false lengths", "depth"],
)
def test_a_frame_cannot_expand_without_bound(batches):
    frame = framed(b"\x93" + bytes([Hits.KIND, 0]) + b"\x81\xa7batches" + batches)
    tracemalloc.start()
    try:
        with pytest.raises(FrameError):
            decode(frame)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 24 * limits.MIB


def test_the_densest_honest_frame_is_within_the_bounds():
    hit = ("a", b"{}")
    hits = (hit,) * (3 * limits.CHUNK_BYTES // hit_weight(hit))
    message = Hits(inbox=1, batches=(Batch(OUTSIDER, hits),))
    assert decode(encode_frame(0, message)) == [(0, message)]


def test_we_never_send_what_no_peer_would_take():
    with pytest.raises(OverflowError):
        encode_frame(0, parcel(1, limits.FRAME_BYTES))


def test_validators_can_be_built_ahead_of_their_first_use():
    class Parent(Part):
        number: int

    class Child(Parent):
        pass

    assert not Child.__pydantic_complete__
    build_validators()
    assert all(model.__pydantic_complete__ for model in (Child, *KINDS.values()))
