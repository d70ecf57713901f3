"""The protocol's pages say what the code does: every field, type, bound, default and example."""

import json
import re
from collections import defaultdict

import msgpack
import pytest

from peer.net.mint import mint
from protocol import limits
from protocol.axes import Axis
from protocol.charter import Definition
from protocol.kautz import kautz_hash, longest_label, zone
from protocol.keywords import pairs_for
from protocol.messages import index, link
from protocol.messages.base import KINDS
from protocol.messages.framing import encode_frame, pack_part
from protocol.query import Compare, Question
from protocol.ranges import key_of, range_indexes, range_spec
from protocol.zcurve import curve_of
from tests.compatibility.shapes import REQUIRED, fields_of, is_map, shapes, spell
from tests.processes import CHECKOUT

PAGES = sorted((CHECKOUT / "docs").glob("protocol*.md"))
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)


def rows(heading):
    """Of all tables whose first column has this heading. A cell of code loses its quotes."""
    tables = re.findall(rf"^\| {heading} \|.*\n\|[-|]+\n((?:\|.*\n)+)", MANUAL, re.MULTILINE)
    return [
        [re.sub(r"^`([^`]*)`$", r"\1", cell.strip()) for cell in line.split("|")[1:-1]]
        for table in tables
        for line in table.splitlines()
    ]


ALIASES = {alias: meaning for alias, meaning, _ in rows("Alias")}


def expand(text):
    text = re.sub(r"\w+", lambda it: expand(ALIASES[it[0]]) if it[0] in ALIASES else it[0], text)
    return re.sub(r"2\^(\d+)(-1)?", lambda power: str(2 ** int(power[1]) - bool(power[2])), text)


def documented():
    """By name: the kind, the reply, and each field's name, type and default."""
    found = defaultdict(list)
    for kind, name, type, default, _ in rows("Kind"):
        if kind:
            entry = found[name.strip("*")]
            entry += [kind, type]
        else:
            entry.append((name, expand(type), default))
    return found


def declared(shape):
    kind = str(getattr(shape, "KIND", "map" if is_map(shape) else "array"))
    reply = re.search(r"Answered\s+with\s+(`\w+`)", shape.__doc__ or "")
    fields = [
        (name, spell(hint), "" if default is REQUIRED else json.dumps(default))
        for name, (hint, default) in fields_of(shape).items()
    ]
    fields = [(name, type, default.replace("null", "nil")) for name, type, default in fields]
    return [kind, f"→ {reply[1]}" if reply else "", *fields]


def test_the_manual_has_exactly_the_types_that_cross_the_wire():
    assert sorted(documented()) == sorted(shapes())


@pytest.mark.parametrize("name", sorted(shapes()))
def test_each_table_gives_the_kind_the_reply_and_every_field(name):
    assert documented()[name] == declared(shapes()[name])


def test_the_manual_has_every_refusal_and_the_present_version():
    words = {word for name, word in vars(link).items() if name.isupper() and type(word) is str}
    assert {reason for reason, _ in rows("Reason")} == {*words, index.MOVED}
    assert f"This is version {link.VERSION}." in MANUAL


@pytest.mark.parametrize("of_base", [longest_label, lambda base: curve_of(base).digits])
def test_what_depends_on_the_base_is_listed_for_each(of_base):
    *most, last = map(of_base, range(limits.MIN_KAUTZ_BASE, limits.MAX_KAUTZ_BASE + 1))
    assert f"{', '.join(map(str, most))} or {last}" in MANUAL


def packed_key(key):
    before_it = msgpack.packb({"no_room": [0]})[:-1]
    return pack_part(index.Published(no_room=(key,))).removeprefix(before_it)


def keyword_key(path, value):
    (pair,) = pairs_for(Compare(path=path, op="==", value=value), [tuple(path)])
    return f"{pair.key:032x}"


def cell(value, low, high, scale, base):
    return Axis(("x",), float(low), float(high), scale).cell(value, curve_of(base).cells)


def place(cells, base):
    curve = curve_of(base)
    return curve.spell(curve.place(cells), curve.digits * len(cells))


def tree(stamp, name):
    definition = Definition(name, tuple(stamp), range_spec([Axis(("x",), 0.0, 1.0)]))
    return range_indexes((definition,), limits.KAUTZ_BASE)[0].tree


WORKED = {
    "fingerprint": lambda secret: mint([secret])["fingerprints"][0],
    "frame": lambda kind, call, fields: encode_frame(call, KINDS[kind](**fields)).hex(),
    "question": lambda text: Question.from_text(text).encode().hex(),
    "key": lambda key: packed_key(key).hex(),
    "keyword key": keyword_key,
    "Kautz hash": kautz_hash,
    "zone": lambda label, base: " ".join(f"{end:016x}" for end in zone(label, base)),
    "cell": cell,
    "place": place,
    "tree": tree,
    "range key": lambda tree, cells, base: f"{key_of(tree, curve_of(base).place(cells)):064x}",
}
EXAMPLES = [(title.partition(",")[0], given, result) for title, given, result in rows("Example")]


def test_each_calculation_has_an_example():
    assert {title for title, *_ in EXAMPLES} == set(WORKED)


@pytest.mark.parametrize(("title", "given", "result"), EXAMPLES, ids=[it[0] for it in EXAMPLES])
def test_each_example_is_what_the_code_computes(title, given, result):
    given = json.loads(given)
    assert str(WORKED[title](*(given if isinstance(given, list) else [given]))) == result
