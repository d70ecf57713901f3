import csv
import io
import itertools
import random
import re

import pytest

from peer.resources.reader import Options, Source, read_stepwise, table_rows, text
from peer.resources.record import ResourceError, ResourceTooLarge
from protocol import limits
from tests.resources.reading import documents, ids, read, rows, warnings

CLEAN = "name,site,cores,load\nweb,Liège,8,0.5\ndb,Nancy,16,\n"
HEADER, BODY = CLEAN.split("\n", 1)
FORMS = {
    "windows": CLEAN.replace("\n", "\r\n").removesuffix("\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decomposed": CLEAN.replace("è", "e\u0300"),
    "full width": CLEAN.replace("16", "\uff11\uff16"),
    "pandas": CLEAN.replace("16", "16.0"),
    "dos": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "german": CLEAN.replace(",", ";").replace(".", ","),
    "quoted comma": CLEAN.replace("0.5", '"0,5"'),
    "declared": "sep=^\n" + CLEAN.replace(",", "^"),
    "blank rows": "\n,,,\n" + CLEAN.replace("\n", "\n \n,,,\n"),
    "title": "Our machines\n" + CLEAN,
    "padded title": "Our machines,,,\nExported:,2024-03-01,,\n,,,\n" + CLEAN,
    "title with commas": "Machines, by site, March\n" + CLEAN,
    "title above semicolons": "Machines, March\n" + CLEAN.replace(",", ";"),
    "comments": f"# one, two\n#{HEADER}\n# spare\n{BODY}",
    "comment with commas": f"{HEADER}\n# spare, for now\n{BODY}# a, b, c, d, e\n",
    "ruler": f"{HEADER}\n=========,,,\n{BODY}",
    "padded": CLEAN.replace(",", " ,\t").replace("web", '  "web"\xa0'),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "brackets": "[name],[site],[cores],[ load ]\n" + BODY,
    "joined": CLEAN.replace("\ndb", f"\n\ufeff{HEADER}\ndb"),
    "markdown": "|name|site|cores|load|\n|:--|---|--:|-|\n|web|Liège|8|0.5|\n|db|Nancy|16||\n",
}


def column(*cells, name="x", **options):
    """The values of a column with these cells. A missing one is None."""
    table = f"name,{name}\n" + "".join(f'a,"{cell}"\n' for cell in cells)
    return [row.get(name) for row in rows(table, **options)]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_form_reads_alike(form, encoding):
    assert rows(CLEAN) == [
        {"name": "web", "site": "Liège", "cores": 8, "load": 0.5},
        {"name": "db", "site": "Nancy", "cores": 16},
    ]
    assert documents(FORMS[form].encode(encoding)) == documents(CLEAN)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["8", "", "N/A", "null", "-", "#DIV/0!"], [8, None, None, None, None, None]),
        (["-1", "+2", "\u22123", ".5", "1e3"], [-1, 2, -3, 0.5, 1000]),
        (["16 GiB", "2.5GHz", "10 Gbps", "4k"], [16 << 30, 2_500_000_000, 10**10, 4000]),
        (["1,5 GiB", "1\xa0024 MiB"], [3 << 29, 1 << 30]),
        (["1,234", "1,234,567", "12,34,567"], [1234, 1234567, 1234567]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1.234", "1.234,5", "1.234.567"], [1234, 1234.5, 1234567]),
        (["1.234", "2"], [1.234, 2]),
        (["1'234.5", "2,5"], [1234.5, 2.5]),
        ([str(2**64 - 1), str(2**53 + 1)], [2**64 - 1, 2**53 + 1]),
        (["TRUE", "false", "n/a"], [True, False, None]),
        (["N/A", "null"], [None, None]),
        (['=""007""'], ["007"]),
    ],
    ids=str,
)
def test_values(cells, values):
    assert repr(column(*cells)) == repr(values)


@pytest.mark.parametrize(
    "cells",
    [
        ["12", "007"],
        ["1.9", "1.10.2"],
        ["192.168.100.200"],
        ["+33123456789"],
        ["1", str(2**64)],
        ["1", "9" * 5000],
        ["1", "1e999"],
        ["1", "inf", "1_000", "\u0663"],
        ["yes", "no"],
        ["NA", "null", "EU"],
        ["NA"],
        ["2024-03-01", "12:30"],
    ],
    ids=lambda cells: str(cells)[:30],
)
def test_text_stays_text(cells):
    assert column(*cells) == cells


def test_a_version_keeps_its_last_zero():
    assert column("1.9", "1.10", name="os_version") == ["1.9", "1.10"]
    assert column("1.9", "1.10", name="price") == [1.9, 1.1]


def test_the_last_row_can_change_a_type(monkeypatch):
    monkeypatch.setattr(table_rows, "_BATCH_CELLS", 4)
    assert column(*"123456789", "010") == [*"123456789", "010"]


def test_batches_do_not_change_a_reading(monkeypatch):
    def outcome(cells):
        try:
            return repr(column(*cells))
        except ResourceError as error:
            return str(error)

    rng = random.Random(1)
    pool = ["", "8", "-3", "0.5", "2.0", "1.234", "1,234", "0,5", "07", "1\n2", str(2**53 + 1)]
    tables = [rng.choices(pool, k=3) for _ in range(150)]
    whole = [*map(outcome, tables)]
    monkeypatch.setattr(table_rows, "_BATCH_CELLS", 1)
    assert [*map(outcome, tables)] == whole


def test_options_settle_a_column():
    assert column("007", "N/A", type="x:number") == [7, None]
    assert column("8", "N/A", type="*:text") == ["8", "N/A"]
    assert column("yes", "0", type=["x:boolean", "*:text"]) == [True, False]
    assert column("8", "TBD", "-1", missing=["TBD", "-1"]) == [8, None, None]
    assert column("a", "null", missing="null") == ["a", None]
    assert column("1,234", decimal="point") == [1234]
    assert column("1,234", decimal="comma") == [1.234]
    assert column("1.234.567", decimal="comma") == [1234567]


def test_options_settle_a_layout():
    assert rows("web,8\ndb,4", columns="name, cores")[0] == {"name": "web", "cores": 8}
    assert rows("x,y\na,a\n1,2", header=2, columns='b,"c,d"') == [{"b": 1, "c,d": 2}]
    assert rows("8,16\n1,2", header=1) == [{"8": 1, "16": 2}]
    assert rows("a:b\n'x:y':2", delimiter=":", quote="single") == [{"a": "x:y", "b": 2}]
    assert rows('a,b\n"x,2', quote="none") == [{"a": '"x', "b": 2}]
    assert rows("a,b,c\n1,2", pad=True) == [{"a": 1, "b": 2}]


def test_headers_that_are_no_data():
    assert rows("site,2023,2024\nx,1,2") == [{"site": "x", "2023": 1, "2024": 2}]
    assert rows('# of cores,"Memory\n(GB)",[a] [b]\n1,2,3') == [
        {"# of cores": 1, "Memory (GB)": 2, "[a] [b]": 3}
    ]
    assert rows("name,cores\n\nweb,eight\ndb,4\n")[0] == {"name": "web", "cores": "eight"}
    assert rows("name,cores\n") == rows("name,cores") == []


def test_one_column_may_have_comments():
    assert rows("host\nweb\n# spare\ndb") == [{"host": "web"}, {"host": "db"}]


def test_a_title_above_numbers_needs_no_warning():
    assert warnings(FORMS["title"]) == []


def test_a_wide_header_does_not_make_short_rows_costly():
    header = ",".join(f"c{n}" for n in range(1000))
    table = f"{header}\n" + "x\n" * 200 + "y" + ",2" * 999 + "\nz,3\n"
    source = Source(table.encode(), Options(header=1, pad=True))
    steps = list(read_stepwise(source))
    assert [len(step.document) for step in steps if step] == [*[2] * 200, 1001, 3]
    assert len(steps) < 5000


def test_ids():
    assert ids("id,a\n007,x\n1.10,y") == ["007", "1.10"]
    for spelling in ("Serial no.", "[Serial no.]", '["Serial no."]'):
        (row,) = documents("[Serial no.],a\n1.50,x", id=spelling)
        assert row == {"id": "1.50", "Serial no.": 1.5, "a": "x"}
    first, second = ids("a,b\nx,1\nx,1")
    assert second == f"{first}-2"
    assert ids('{"a": "x", "b": 1}') == [first]


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        ("a,b\nx,8\ny,4\nz,TBD", "line 4: column 'b' is text because of 'TBD'; .*missing=TBD"),
        ("a,b\nx,16 gb", "line 2: column 'b' is text because of '16 gb'; .*Gi"),
        ("a,b\nx,1\ny,(2)", r"line 3: column 'b' is text because of '\(2\)'"),
        ("a,b\nx,12 kg", "line 2: column 'b' is text because of '12 kg'"),
        ("a;b\nx;1.234.567", "line 2: .*decimal=comma"),
        ("a;b\n0,5;1.234", "line 2: '1.234' in column 'b' was read as 1234, .*decimal=point"),
        (",a\n0,x", "column 1 has no name, so it is 'column1'"),
        ("Machines, March\nname,site,cores\nx,y,8", "line 1 was skipped .*header=1"),
        ("machine\nweb,nancy\ndb,lille", "line 1 was skipped .*header=1"),
        ("a,b\nx,1\n#y,2\n#z,3", "line 3 starts with #, but became a resource"),
        ("a,b\nx,1\nTotal,1", "line 3 looks like a total"),
        ('a,b,c\nx,y,"z\nu,v,27"', "line 2: a quoted cell runs on .*quote=none"),
    ],
)
def test_a_guess_is_a_warning(table, warning):
    (given,) = warnings(table)
    assert re.search(warning, given)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ('a,b\nx,"1,234"', {}, "line 2: .*decimal=point for 1234 or decimal=comma for 1.234"),
        ("a;b\nx;1.234", {}, "line 2: '1.234' in column 'b' can be read two ways"),
        ("a,b\nx,1\ny,2,3\nz,4", {}, "line 3 has 3 cells, but the header on line 1 has 2"),
        ("name\nweb\ndb\nmail, old", {}, "line 4 has 2 cells, but the header on line 1 has 1"),
        ("machine\nweb\ndb\nmail, old", {}, "lines 1 to 3 may be titles.*header=4"),
        ("a,b\nx,1\ny", {"id": "b", "pad": True}, "line 3: column 'b' has no id"),
        ("a,b\nx,y,1\nu,v,2", {}, "line 2 has 3 cells"),
        ("a,b,c\nx,y,1\nz,2", {}, "line 3 has 2 cells.*pad=true"),
        ("a,b,a\n1,2,3", {}, "line 1: columns 1 and 3 are both called 'a'.*columns="),
        ("web,8\ndb,4", {}, "line 1 looks like data.*'8'.*columns=.*header=1"),
        ("web,10.0.0.1\ndb,10.0.0.2", {}, "looks like data"),
        ("web,nancy\ndb,nancy\nmail,nancy", {}, "looks like data"),
        ('a,b\n"x\ny",1\n"z,2\nw,3', {}, "line 4: .*no closing quote.*quote=none"),
        ('a,b\n"x" y,1', {}, "line 2: .*text after its closing quote"),
        ('id,b\nx,"1\n2"\ny,c\nx,d', {}, "line 5: the id 'x' is already used on line 2"),
        ("a,b\nx,1\n,2", {"id": "a"}, "line 3: column 'a' has no id"),
        ("a,b\nx,1", {"id": "A"}, "id=A: there is no such column, only 'a', 'b'"),
        ("a,b\nx,1", {"type": "a:number"}, "line 2: 'x' in column 'a' is not a number.*missing=x"),
        ("a,b\nx,1", {"type": "a:date"}, "expected COLUMN:TYPE"),
        ("a,b\nx,1", {"header": 9}, "line 9 is empty"),
        ("a,b\nx,1", {"columns": "a,a"}, "both called"),
        ("a,b\nx,1", {"columns": ""}, "expected names"),
        ("a,b\nx,1", {"delimiter": "ab"}, "cannot be the delimiter"),
        ("Dear all\nthe servers are down", {}, "expected JSON, YAML or a table.*format=csv"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_errors_name_the_line_and_the_option(table, options, message):
    with pytest.raises(ResourceError, match=message):
        read(table, **options)


def test_quotes_within_a_cell_are_text():
    assert rows('a,b\n27" screen,x') == [{"a": '27" screen', "b": "x"}]
    assert rows('a\tb\n"Big" one\t"x\ty"') == [{"a": '"Big" one', "b": "x\ty"}]


@pytest.mark.parametrize("delimiter", ",;\t|")
def test_whatever_the_csv_module_writes_comes_back(delimiter, monkeypatch):
    monkeypatch.setattr(text, "_PIECE_BYTES", 7)
    monkeypatch.setattr(limits, "RESOURCE_TEXT_CHARS", 60)
    rng = random.Random(delimiter)
    cells = ["".join(rng.choices('"",;\t|\n é\\', k=rng.randrange(5))) for _ in range(900)]
    written = [{"a": "x", "b": f"{b}y{c}".strip()} for b, c in itertools.pairwise(cells)]
    writer = csv.DictWriter(file := io.StringIO(), "ab", delimiter=delimiter)
    writer.writeheader()
    writer.writerows(written)
    assert rows(file.getvalue(), delimiter=delimiter) == written


def test_mangled_tables_are_read_or_refused():
    rng, outcomes = random.Random(1), set()
    for _ in range(300):
        data = bytearray(rng.choice(list(FORMS.values())).encode())
        at = rng.randrange(len(data))
        data[at : at + rng.choice([0, 1, 5, 999])] = rng.choices(b'",;\t\n#-.:[\0\xff1e', k=2)
        try:
            outcomes.add(type(read(bytes(data))[0]))
        except ResourceError as error:
            outcomes.add(type(error))
    assert outcomes == {list, ResourceError}


@pytest.mark.parametrize(
    ("row", "limit"),
    [("x" * 3_000_000, "256 KiB"), ("x" * 300_000, "256 KiB"), ("," * 20_000, "16,384")],
    ids=["endless", "long", "wide"],
)
def test_a_giant_row_is_refused(row, limit):
    with pytest.raises(ResourceTooLarge, match=f"line 2: .*{limit}"):
        read(f"a,b\nx,{row}\n")


def test_a_long_cell_is_kept_as_it_is():
    assert column(cell := "e" + "\u0301\u0316" * 200) == [cell]


def test_rows_with_nothing_in_them_still_let_the_caller_pause():
    steps = list(read_stepwise(Source(b"a,b\n" + b"        \n" * 5000, Options())))
    assert len(steps) > 10
    assert not any(steps)


def test_a_number_that_looks_like_a_version_among_its_neighbours_is_pointed_out():
    [warning] = warnings("name,python\na,3.9\nb,3.10\n")
    assert "line 3" in warning and "read as 3.1" in warning and "python:text" in warning
    assert not warnings("name,price\na,3.95\nb,3.10\n")


def test_a_version_is_pointed_out_in_any_batch():
    for cells in (["3.9"] * 3000 + ["3.10"], ["3.10"] * 3000 + ["3.9"]):
        [warning] = warnings("name,python\n" + "".join(f"a,{cell}\n" for cell in cells))
        assert "'3.10' in column 'python' was read as 3.1" in warning
    assert not warnings("name,load\na,3.10\n" + "a,3.9\n" * 3000 + "a,0.125\n")


def test_a_comment_as_wide_as_the_table_may_be_its_header():
    body = "alpha,paris,unknown\nbeta,rome,8\ngamma,oslo,16\n"
    table = "#host,site,cores\n" + body
    assert ids(table, id="host") == ["alpha", "beta", "gamma"]
    assert "line 1 was read as the header; if it is a comment, use header=2" in warnings(table)
    skipped = "line 1 was skipped as a comment; if it is the header, use header=1"
    assert warnings("# host,site,cores\n" + body) == [skipped]
    assert warnings("# host\nweb\ndb\n", name="a.csv") == [skipped]
    assert not warnings("# Ours, all\n# Padded,,,\n" + CLEAN)


@pytest.mark.parametrize("filler", ["\n", ",,\n", "# c\n"])
@pytest.mark.parametrize("table", ["name\nweb\n", "name,site\nweb,paris\n"])
def test_a_header_far_down_is_found_or_refused(filler, table):
    assert ids(filler * 900 + table, name="a.csv", id="name") == ["web"]
    with pytest.raises(ResourceError, match="line 1501 is too far down"):
        read(filler * 1500 + table, format="csv")
    assert ids(filler * 1500, format="csv") == []


def test_a_table_may_have_every_line_behind_a_sign():
    assert ids("#id,a\n#1,b\n#2,c\n", name=None) == ["#1", "#2"]
    [warning] = warnings("#id\n#1\n#2\n", name=None)
    assert warning.endswith("use format=csv")
    assert not warnings("# - id: a\n", name="a.yaml")


@pytest.mark.parametrize(
    ("table", "reading"),
    [
        ('id,x\nweb,"80,443"\nbastion,"22,80"\ndb,5432', "80.443"),
        ("id;x\nweb;80,443\nbastion;22,80", "80.443"),
        ('id,x\nmail,"25,465,587"', "25465587"),
        ("id,x\nweb,80 443", "80443"),
        ('id,x\nweb,"10,20"', "10.2"),
        ('id,x,load\nweb,"10,20",0.5', "10.2"),
        ("id\tx\tload\nweb\t10,20\t0.5", "10.2"),
    ],
)
def test_a_number_that_may_be_a_list_is_pointed_out(table, reading):
    [warning] = warnings(table)
    assert f"was read as {reading}; if it is a list, use type=x:text" in warning
    assert not warnings(table, type="x:number") + warnings(table, type="x:text")


@pytest.mark.parametrize(
    "table",
    [
        'id,x\na,"2,5"\nb,"0,5"',
        'id,x,y\na,"2,5","0,5"',
        "id;x\na;2,5\nb;10,25",
        "id\tx\na\t2,5",
        'id,x\na,"1,234,567"\nb,"2,500,000"',
        'id,x\na,"1,234"\nb,0.5',
        "id,x\na,1 536\nb,1 024",
        "id,x\na,16 GiB",
    ],
)
def test_numbers_that_are_no_lists_need_no_warning(table):
    assert not warnings(table)


@pytest.mark.parametrize(
    "table", ['id\tnote\na\t"big\nb\tx\nc\t27"\nd\ty\n', 'a,b\n"x,y\nu",v\n', 'name\n"a\nb\nc"\n']
)
def test_a_stray_quote_is_pointed_out_in_a_narrow_table(table):
    [warning] = warnings(table)
    assert warning.startswith("line 2: a quoted cell runs on")
    assert not warnings('id,note\na,"Big, old\nand loud"\n')


def test_a_header_repeated_in_another_order_is_refused():
    for again in ("site,name,role", "Name,Site,Role"):
        table = f"name,site,role\nweb,paris,a\n{again}\nrome,db,b\n"
        with pytest.raises(ResourceError, match=r"line 3 repeats the header.*header=1"):
            read(table)
        assert len(rows(table, header=1)) == 3
        assert len(warnings(table, header=1)) == 1


def test_what_is_in_quotes_is_no_comment_and_no_ruler():
    table = 'channel\n"# général"\n"---"\n# a "comment"\n---\n""\nx\n'
    assert ids(table, id="channel") == ["# général", "---", "x"]
    assert rows('a,b\n,"---"\n"# no, row"\n') == [{"b": "---"}]
