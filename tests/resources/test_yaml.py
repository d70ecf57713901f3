import random

import pytest
import yaml

from peer.resources.reader import Options, Source, read_stepwise, yaml_rows
from peer.resources.record import ResourceError, ResourceTooLarge
from protocol import limits
from tests.resources.reading import documents, ids, read, rows, warnings

ROWS = [{"id": "a", "site": "Liège", "cpu": {"cores": 8}}, {"id": "b", "gpus": [1.5, None, True]}]
FORMS = {
    "sequence": yaml.safe_dump(ROWS, allow_unicode=True),
    "documents": "%YAML 1.1\n---\n" + yaml.safe_dump_all([ROWS[0], None, ROWS[1]]) + "---\n",
    "kubectl": yaml.safe_dump({"apiVersion": "v1", "items": ROWS, "kind": "List"}),
    "flow": "# Ours\n--- " + yaml.safe_dump(ROWS, default_flow_style=True),
}


@pytest.fixture(autouse=True, params=["fastest", "pure Python"])
def parser(request, monkeypatch):
    if request.param == "pure Python":
        monkeypatch.setattr(yaml_rows, "_LOADER", yaml.SafeLoader)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike(form):
    assert documents(FORMS[form]) == ROWS
    assert documents(FORMS[form].replace("\n", "\r\n").encode("utf-16")) == ROWS


def test_scalars():
    same = ["no", "on", "2024-03-01", "12:30", "007", "0x1F", "1.10.2", "1_000", "12B", "3 disks"]
    values = {text: text for text in [*same, "1,234", "+33123456789"]}
    values |= {"-8": -8, "1e3": 1000.0, "16 GiB": 16 << 30, "2Gi": 2 << 30, "~": None, "": None}
    values |= {"'8'": "8", "!!str 8": "8", "!!float 8": 8.0, "True": True, ">-\n  8": "8"}
    read_back = {text: rows(f"a: {text}\n")[0]["a"] for text in values}
    assert repr(read_back) == repr(values)


def test_keys_ids_and_versions_stay_text():
    assert documents("id: 1.10\nversion: 3.10\n1: a\nnull: b") == [
        {"id": "1.10", "version": "3.10", "1": "a", "null": "b"}
    ]


def test_a_named_id_keeps_its_spelling():
    text = "- {name: 12kB, disk: {name: 2kB}}\n- name: 1.10\n- name: 8"
    assert documents(text, id="name") == [
        {"id": "12kB", "name": "12kB", "disk": {"name": 2000}},
        {"id": "1.10", "name": "1.10"},
        {"id": "8", "name": 8},
    ]
    assert ids("meta:\n  name: 1e3", id="meta.name") == ["1e3"]
    with pytest.raises(ResourceError, match="the id path is not valid"):
        read(text, id="name[")


def test_anchors_and_merges():
    text = "base: &b {os: linux, cores: 8}\nitems:\n- {cores: 4, <<: [*b, {os: bsd}]}\n- *b\n- *b"
    assert rows(text) == [{"os": "linux", "cores": 4}, *[{"os": "linux", "cores": 8}] * 2]
    assert len(set(ids(text))) == 3


def test_items_of_a_resource_stay_in_it():
    assert documents("items:\n- a: 1\nid: rack") == [{"id": "rack", "items": [{"a": 1}]}]
    assert rows("items: [a, b]") == [{"items": ["a", "b"]}]


def test_a_listing_may_be_larger_than_a_resource(monkeypatch):
    monkeypatch.setattr(limits, "RESOURCE_BYTES", 100)
    listing = "items:\n" + "".join(f"- id: node{n}\n" for n in range(50))
    assert ids(listing + "kind: List") == [f"node{n}" for n in range(50)]
    with pytest.raises(ResourceTooLarge, match="line 1"):
        read(listing + "id: rack")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("- id: a\n- id: b\n- id: a", "line 3: the id 'a' is already used on line 1"),
        ("id: a\nos: x\nid: b", "line 3: the key 'id' is repeated"),
        ("a: 1\nb: [1,\nc: 2", r"line \d.*not valid YAML.*starts on line 2"),
        ("a:\n\tb: 1", "line 2: not valid YAML"),
        ("a: 1\nb: \x1b", "line 2, column 4: YAML does not allow"),
        ("- a: 1\n- b", "line 2: .*not a string"),
        ("a: !!python/object/apply:len [[]]", "cannot read this as '!!python"),
        ("a: !vault x", "line 1, column 4: cannot read 'x' as '!vault'"),
        ("a: &x [*x]", "no finished anchor is called 'x'"),
        ("a: 1\n[b]: 2", "line 2: a key must be text"),
        ("- a:\xa01", "line 1, column 3: a no-break space"),
        ("<<: 1", "only mappings"),
        ("<<: {a: 1}\n<<: {b: 2}", "line 2: the key '<<' is repeated"),
        ("a: 1\n!foo k: 2", "line 2: cannot read 'k' as '!foo'"),
        ("items: !foo [{a: 1}]", "cannot read this as '!foo'"),
        ("a: 1\nb: 2\nv: !<%c0%80> x", "line 3.*not valid YAML"),
        ("%TAG !e! %ed%a0%80\n---\na: 1", "line 1.*not valid YAML"),
        ("a: .nan", "finite"),
        ("a: " + "9" * 5000, "64 bits"),
        ("a: " + "[" * 100_000, "32 levels|nesting depth"),
        ("a0: &a0 1\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(40)), "32 levels"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_errors_name_the_place_and_the_cause(text, message):
    with pytest.raises(ResourceError, match=message):
        read(text, format="yaml")


def test_aliases_cannot_multiply(monkeypatch):
    levels = [f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(20)]
    with pytest.raises(ResourceTooLarge, match="256 KiB"):
        read("a0: &a0 x\n" + "".join(levels))
    monkeypatch.setattr(limits, "UPLOAD_BYTES", limits.MIB)
    with pytest.raises(ResourceError, match="aliases stand for more than the limit of 1 MiB"):
        read(f"- &a {{a: {'x' * 100_000}}}\n" + "- *a\n" * 100)


def test_the_parser_is_stopped_inside_a_giant_scalar(monkeypatch):
    monkeypatch.setattr(limits, "RESOURCE_TEXT_CHARS", 20_000)
    with pytest.raises(ResourceTooLarge, match="line 2"):
        read("- a: 1\n- a: '" + "x" * 100_000)


@pytest.mark.parametrize(
    "text", ["a: [" + "0," * 1500 + "]", "--- []\n" * 9], ids=["wide", "empty"]
)
def test_the_caller_can_pause_between_rows_and_within_one(text):
    assert list(read_stepwise(Source(text.encode(), Options(), "a.yaml"))).count(None) > 5


def test_mangled_files_are_read_or_refused():
    rng, outcomes = random.Random(1), set()
    for _ in range(200):
        text = rng.choice(list(FORMS.values()))
        at = rng.randrange(len(text))
        text = text[:at] + "".join(rng.choices("&*!:-[{\"'\\\n\t?<U9%", k=2)) + text[at + 1 :]
        try:
            outcomes.add(type(read(text, format="yaml")[0]))
        except ResourceError as error:
            outcomes.add(type(error))
    assert outcomes == {list, ResourceError}


def test_a_quoted_merge_key_is_a_plain_one():
    assert rows('"<<": 1\n<<: {a: 2}\n!!str 3: 4') == [{"<<": 1, "a": 2, "3": 4}]
    assert rows("'<<': {a: 1}\n!!merge <<: {b: 2}") == [{"<<": {"a": 1}, "b": 2}]


def test_an_alias_reads_as_if_it_were_written_out():
    assert documents("v: &v 1.10\nversion: *v\nid: *v\nw: &v '2'\nx: *v") == [
        {"v": 1.1, "version": "1.10", "id": "1.10", "w": "2", "x": "2"}
    ]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("- version: 1.9\n- version: 1.10", "line 1: 1.9 under 'version' is a number, but 1.10"),
        ("- version: 1.9.1\n- version: 1.9", "line 2: 1.9 under 'version' is a number, but 1.9.1"),
        ("- api: 1.9\n- api: 1.30", "line 2: 1.30 under 'api' was read as 1.3"),
        ("python: 3.10", "line 1: 3.10 under 'python' was read as 3.1"),
    ],
)
def test_a_version_that_became_a_number_is_pointed_out(text, warning):
    [given] = warnings(text)
    assert given.startswith(warning)


@pytest.mark.parametrize(
    "text",
    [
        "price: 2.50",
        "- price: 3.10\n- price: 3.95",
        "- version: '1.9'\n- version: 1.10",
        "os: {version: 5.10.0}\nbios: {version: 2.3}",
    ],
)
def test_other_numbers_need_no_warning(text):
    assert not warnings(text)
