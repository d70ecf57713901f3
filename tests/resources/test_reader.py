import contextlib
import json
import random
import tracemalloc

import pytest

from peer.resources.reader import Options, Source, iter_records, text
from peer.resources.record import ResourceError, ResourceTooLarge
from protocol import limits
from tests.resources.reading import documents, ids, read, warnings

ROWS = [{"id": "a", "site": "Liège\u2028", "cores": 8}, {"id": "b", "gpus": [{"memory": 1.5}]}]
LINES = [json.dumps(row, ensure_ascii=False) for row in ROWS]
FORMS = {
    "lines": "\n".join(LINES) + "\n",
    "windows": "\r\n".join(LINES),
    "old mac": "\r".join(LINES),
    "blank lines": "\n \n" + "\n\t\n".join(LINES) + "\n\n",
    "curl -d": "".join(LINES),
    "joined by cat": "\n\ufeff".join(LINES),
    "jq": "\n".join(json.dumps(row, indent=2) for row in ROWS),
    "array": json.dumps(ROWS, indent=2),
    "kubectl": json.dumps({"apiVersion": "v1", "items": ROWS, "kind": "List"}, indent=4),
}


@pytest.fixture
def small_window(monkeypatch):
    monkeypatch.setattr(text, "_PIECE_BYTES", 7)
    monkeypatch.setattr(limits, "RESOURCE_TEXT_CHARS", 180)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("window", ["whole", "small"])
def test_every_form_reads_alike(form, encoding, window, request):
    if window == "small":
        request.getfixturevalue("small_window")
    assert documents(FORMS[form].encode(encoding)) == ROWS


@pytest.mark.parametrize("data", [b"", b" \r\n", b"\xef\xbb\xbf", b"[ ]", b'{"items": []}'])
def test_nothing_is_no_resources(data):
    assert ids(data) == []


def test_items_of_a_resource_stay_in_it():
    assert ids(b'{"id": "rack", "items": [{"id": "a"}]}') == ["rack"]
    assert len(ids(b'{"items": ["a", "b"]}')) == 1
    assert len(ids(b'{"items": [{}, {}]}', format="jsonl")) == 1
    assert len(ids(b'{"items": [{}, {}]}\n{"items": [{}, {}]}')) == 2


@pytest.mark.parametrize("data", ['{"hosts": [{"id": 1}, {"id": 2}]}', "hosts:\n- id: 1\n- id: 2"])
def test_a_list_under_another_key_is_pointed_out(data):
    (warning,) = warnings(data)
    assert warning.endswith("use items=hosts")
    assert ids(data, items="hosts") == ["1", "2"]


@pytest.mark.parametrize(
    "text",
    ["name,cores\na,8\nb,4\n", "name\tsite\nx\ty\n", "- a: 1\n- a: 2\n", "# Hosts\n- a: 1\n"],
)
def test_a_body_that_lost_its_line_ends_is_recognised(text):
    with pytest.raises(ResourceError, match="curl --data-binary"):
        read(text.replace("\n", ""), name=None)


@pytest.mark.parametrize(
    ("text", "name", "format"),
    [
        ("[Service ID]\t[Country]\n1\tPeru\n", "list.txt", "tsv"),
        ("Inventory: March\nname,cores\na,8\n", "-", "csv"),
        ("# a, b\nname: a, b\ntags: [a, b]\n", "-", "yaml"),
        ("{name: a}", "hosts.YML", "yaml"),
        ('{"name": "a"}', "hosts.csv", "json"),
        ("site\nnancy\n", "sites.csv", "csv"),
    ],
)
def test_the_format_is_detected(text, name, format):
    records, report = read(text, name)
    assert (len(records), report.format) == (1, format)


def test_a_named_encoding_is_obeyed():
    assert documents('{"id": "é"}'.encode("cp1252"), encoding="cp1252") == [{"id": "é"}]
    assert ids('{"id": 1}'.encode("utf-16-le"), encoding="UTF-16") == ["1"]


def test_derived_ids_follow_the_content_and_number_copies():
    first, other, second = ids(b'{"a": 1, "b": 2}\n{"a": 2}\n{"b":2,"a":1}')
    assert (first, second) == ("43258cff783fe703", "43258cff783fe703-2")
    assert ids(b'[{"a": 2}]') == [other]


def test_a_named_path_replaces_the_id():
    data = b'{"id": 1, "metadata": {"name": "web"}}'
    assert documents(data, id="metadata.name") == [{"id": "web", "metadata": {"name": "web"}}]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (b'{"id": 1}\r\n\r\n{"id": "1"}', {}, "line 3: the id '1' is already used on line 1"),
        (b'[{"id":1},{"id":1}]', {}, "line 1, column 11: .* on line 1, column 2"),
        (b'{}\n{"a": }', {}, "line 2, column 7: not valid JSON"),
        (b'{"a": 1\n{"a": 2}', {}, "starts on line 1"),
        (b'{}\r{"a": NaN}', {}, "line 2: at 'a'.*finite"),
        (b"{}\n[1]", {}, "line 2: .*not an array"),
        (b"[{},\n{}", {}, "line 2.*found the end of the file"),
        (b"[{}]\n[{}]", {}, "line 2: expected the end"),
        (b"name,cores\na,1", {"format": "json"}, "expected JSON or JSON Lines, found 'name,cores'"),
        (b'// ours\n{"a": 1, "b": 2}', {}, "line 1: expected JSON or JSON Lines, found '// ours'"),
        (b"```json\n{}\n```", {}, "Markdown"),
        (b"--x\r\nContent-Disposition: form-data\r\n\r\na,b\r\n", {}, "curl -F"),
        (b"[1, 2]", {}, "not a number"),
        (b"<?xml?>\n<hosts/>", {}, "XML"),
        (b"PK\3\4", {}, "save the sheet as CSV"),
        (b"{}", {"decimal": "comma"}, "option decimal is not for JSON"),
        (b'{"items": [{}],\n"items": [{}]}', {}, "line 2.*the key 'items' is repeated"),
        (b'{"hosts": 1}', {"items": "hosts"}, "no list under 'hosts'"),
        (b'{}\n{"a": "\xe9"}', {"encoding": "utf-8"}, "line 2, column 8: byte 0xe9.*encoding="),
        (b'{"a":' * 50_000, {}, "32 levels"),
        (b'{"a":' + b"9" * 9000 + b"}", {}, "64 bits"),
        (b'{"n": 1}\n{"m": 1}', {"id": "n"}, "line 2: .*'n' reaches nothing"),
        (b'{"n": [1, 2]}', {"id": "n"}, "reaches 2 values"),
        (b"{}", {"id": "a..b"}, "id path is not valid"),
        (b"{}", {"format": "xml"}, "unknown format 'xml'"),
        (b"{}", {"encoding": "zlib"}, "unknown encoding"),
        (b"{}", {"encoding": "punycode"}, "unknown encoding"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_errors_name_the_place_and_the_cause(data, options, message):
    with pytest.raises(ResourceError, match=message):
        read(data, **options)


def test_lines_are_counted_across_windows(small_window):
    with pytest.raises(ResourceError, match="line 201, column 4"):
        read(b'{"a": 1}\r\n' * 200 + b"  {]")


def test_mangled_files_raise_only_resource_errors(small_window):
    rng = random.Random(1)
    for _ in range(1500):
        data = bytearray(rng.choice(list(FORMS.values())).encode(rng.choice(["utf-8", "utf-16"])))
        at = rng.randrange(len(data))
        data[at : at + rng.choice([0, 1, 5, 999])] = rng.choices(b'{}[]",:\\\0\xff\xd8e1', k=2)
        with contextlib.suppress(ResourceError):
            read(bytes(data))


@pytest.mark.parametrize(
    ("head", "body"),
    [(b'{"a": "', b"x"), (b'[{"a": [', b"{},"), (b"{", b'"a":1,'), (b'{"id":1,"items":[', b"{},")],
)
def test_a_giant_resource_is_refused_without_being_built(head, body, monkeypatch):
    monkeypatch.setattr(limits, "RESOURCE_TEXT_CHARS", 10_000)
    monkeypatch.setattr(limits, "RESOURCE_BYTES", 1000)
    monkeypatch.setattr(text, "_PIECE_BYTES", 1000)
    data = head + body * 2_000_000
    tracemalloc.start()
    try:
        with pytest.raises(ResourceTooLarge, match="line 1"):
            read(data)
        assert tracemalloc.get_traced_memory()[1] < limits.MIB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("limit", ["UPLOAD_BYTES", "UPLOAD_RECORDS", "UPLOAD_MEMORY_BYTES"])
@pytest.mark.parametrize(
    ("head", "row"), [("", '{"a": "%s"}'), ("a,b\n", "x,%s\n"), ("", "- a: %s\n")]
)
def test_upload_limits_do_not_bind_the_iterator(limit, head, row, monkeypatch):
    monkeypatch.setattr(limits, limit, 99)
    data = (head + row % ("y" * 3000) * 100).encode()
    with pytest.raises(ResourceTooLarge, match="ringseek load"):
        read(data)
    assert sum(map(bool, iter_records(Source(data, Options())))) == 100


@pytest.mark.parametrize("items", [[], [{"name": "psu"}]])
def test_an_object_with_items_may_be_a_resource(items):
    rack = {"name": "r1", "items": items}
    for name in ("racks.jsonl", "racks.ndjson"):
        assert ids(json.dumps(rack), name=name) == ids(json.dumps([rack]))
    for name in ("racks.jsonl", "racks.json", "racks.yaml"):
        assert documents(json.dumps(rack), name=name, id="name") == [{"id": "r1", **rack}]
        assert not warnings(json.dumps(rack), name=name, id="name")
    for name in ("racks.json", "racks.yaml"):
        [warning] = warnings(json.dumps(rack), name=name)
        assert warning.endswith("if it is a resource itself, use id=name")
        assert not warnings(json.dumps(rack), name=name, items="items")
    assert ids(f"--- {rack}\n--- {rack | {'name': 'r2'}}\n", id="name") == ["r1", "r2"]


def test_an_array_is_read_whatever_the_name():
    assert documents(FORMS["array"], name="a.jsonl") == ROWS


@pytest.mark.parametrize("count", [2, 50])
def test_lists_may_follow_one_another(count, small_window):
    def page(start, **rest):
        return json.dumps({"items": [{"id": start + n} for n in range(count)], **rest})

    expected = [str(n) for n in range(2 * count)]
    assert ids(page(0, kind="List") + page(count, kind="NodeList")) == expected
    assert ids(page(0) + page(count), items="items") == expected


@pytest.mark.parametrize("name", ["a.json", "a.yaml"])
def test_a_long_list_that_has_an_id_names_the_way_out(name, small_window, monkeypatch):
    monkeypatch.setattr(limits, "RESOURCE_BYTES", 100)
    monkeypatch.setattr(limits, "RESOURCE_TEXT_CHARS", 180 if name == "a.json" else 10_000)
    data = json.dumps({"items": [{"name": f"n{n}"} for n in range(50)], "name": "all"})
    with pytest.raises(ResourceTooLarge, match="use items=items"):
        read(data, name, id="name")
    assert len(ids(data, name=name, id="name", items="items")) == 50


@pytest.mark.parametrize(
    ("data", "options", "key"),
    [
        ('{"results": [{"a": 1}, {"a": 2}], "errors": [], "meta": {}}', {}, "results"),
        ('{"items": [{"a": 1}]}\n{"items": [{"a": 2}]}', {}, "items"),
        ('{"next": 2, "results": [{"a": 1}]}\n{"results": [{"a": 2}]}', {}, "results"),
        ('{"Data": [{"a": 1}]}{"Data": [{"a": 2}]}', {"name": "a.jsonl"}, "Data"),
        ("results: [{a: 1}]\n---\nresults: [{a: 2}]\n", {"format": "yaml"}, "results"),
        ('{"n": 0, "items": [{"n": 1}, {"n": 2}]}', {"id": "n"}, "items"),
        (FORMS["kubectl"], {"name": "a.jsonl"}, "items"),
    ],
)
def test_a_wrapper_that_became_a_resource_is_pointed_out(data, options, key):
    [warning] = warnings(data, **options)
    assert warning.endswith(f"use items={key}")
    assert len(ids(data, items=key, **options)) == 2


@pytest.mark.parametrize(
    ("row", "options"),
    [
        ('{"cores": 8, "disks": [{}, {}]}', {}),
        ('{"name": "a", "results": [{}, {}]}', {}),
        ('{"results": [1, 2]}', {}),
        ('{"results": [{}, {}]}', {"format": "jsonl"}),
    ],
)
def test_rows_that_list_objects_are_not_all_pages(row, options):
    assert not warnings(f"{row}\n{row}\n", **options)


def test_a_resource_with_a_name_is_no_wrapper():
    assert not warnings('{"name": "a", "cpu": {}, "disks": [{}, {}]}')
    assert not warnings('{"name": "a", "items": [{}]}\n{"name": "b", "items": [{}]}')
