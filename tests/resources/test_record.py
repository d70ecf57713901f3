import json
import random

import pytest

from peer.resources.record import (
    ResourceError,
    ResourceTooLarge,
    dump_json,
    load_json,
    make_record,
)
from protocol import limits


def nested(levels):
    document = {}
    for _ in range(levels - 1):
        document = {"a": document}
    return document


def test_a_record_is_a_compact_copy_with_its_id():
    document = {"site": "Besançon", "tags": ["a"]}
    record = make_record("n1", document)
    document["tags"].append("b")
    assert record.document == {"id": "n1", "site": "Besançon", "tags": ["a"]}
    assert record.json == '{"id":"n1","site":"Besançon","tags":["a"]}'.encode()
    assert "id" not in document


@pytest.mark.parametrize(("id", "own"), [(7, 7), ("7", 7), (7, "7"), (7, None)])
def test_an_integer_id_becomes_text(id, own):
    record = make_record(id, {"id": own})
    assert record.id == record.document["id"] == "7"


def test_values_at_the_limits_come_through_exactly():
    document = {
        "id": "é" * (limits.RESOURCE_ID_BYTES // 2),
        "numbers": [-(2**63), 2**64 - 1, 1.0, 0.1, 5e-324, 1.7976931348623157e308, True],
        "deep": nested(limits.RESOURCE_DEPTH - 1),
        **{f"attribute {n}": "\0😀" for n in range(1000)},
    }
    record = make_record(document["id"], document)
    assert repr(record.document) == repr(json.loads(record.json)) == repr(document)


@pytest.mark.parametrize(
    ("id", "document", "message"),
    [
        ("a", [], "object, not an array"),
        ("", {}, "empty"),
        (True, {}, "not a boolean"),
        (1.5, {}, "string or an integer"),
        ("é" * 257, {}, "512 bytes"),
        ("\ud800", {}, "surrogate"),
        ("a", {"id": "b\n"}, r"own id, 'b\\n', is not 'a'"),
        ("a", {"x": [0, {"y": float("nan")}]}, "'x.1.y'.*finite"),
        ("a", {"x": float("-inf")}, "finite"),
        ("a", {"x": 2**64}, "64 bits"),
        ("a", {"x": -(2**63) - 1}, "64 bits"),
        ("a", {"\udc00": 1}, "surrogate"),
        ("a", {1: 1}, "key must be a string"),
        ("a", {"x": b""}, "cannot hold"),
        ("a", nested(limits.RESOURCE_DEPTH + 1), "32 levels"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_refusals_are_one_printable_line(id, document, message):
    with pytest.raises(ResourceError, match=message) as caught:
        make_record(id, document)
    assert str(caught.value).isprintable()


def test_the_size_limit_is_exact():
    room = limits.RESOURCE_BYTES - len(dump_json({"id": "a", "x": ""}))
    make_record("a", {"x": "x" * room})
    with pytest.raises(ResourceTooLarge, match="256 KiB"):
        make_record("a", {"x": "x" * (room + 1)})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_load_json_decodes(encoding):
    assert load_json('{"a": "é\\ud83d\\ude00"}'.encode(encoding)) == {"a": "é😀"}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "line 1, column 1"),
        (b'{\n "a" 1}', "line 2, column 6.*':'"),
        (b"{} {}", "line 1, column 4.*extra data"),
        (b'{"NaN \\" [":\n NaN}', "line 2, column 2.*finite"),
        (b"[1, 1e999]", "column 5.*finite"),
        (b"[18446744073709551616]", "column 2.*64 bits"),
        (b"[" + b"9" * 9000 + b"]", "column 2.*64 bits"),
        (b'["\\ud800"]', "column 2.*surrogate"),
        (b'[\n"\xe9"]', "line 2, column 2.*UTF-8"),
        (b"[" * 100_000, "column 33.*32 levels"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_load_json_names_the_place(data, message):
    with pytest.raises(ResourceError, match=message):
        load_json(data)


def test_brackets_in_strings_neither_hide_depth_nor_pass_for_it():
    rng = random.Random(1)
    for _ in range(300):
        document, levels = {}, rng.choice([limits.RESOURCE_DEPTH, limits.RESOURCE_DEPTH + 1])
        for _ in range(levels - 1):
            noise = "".join(rng.choices('[]{}"\\', k=rng.randrange(5)))
            document = {"next": document, noise: noise}
        if levels > limits.RESOURCE_DEPTH:
            with pytest.raises(ResourceError, match="32 levels"):
                make_record("a", document)
        else:
            assert make_record("a", document).document == {"id": "a"} | document
