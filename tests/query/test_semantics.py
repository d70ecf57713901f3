"""What matches what: the manual's rules, one example each."""

import json

import pytest

from protocol.query import Question, prepare
from tests.shared_data import DATA, needs_data

MACHINE = {
    "name": "Zürich-07",
    "zone": "ap-south-2",
    "ip": "192.0.2.7",
    "shape": "4xlarge",
    "cores": 48,
    "load": 1.0,
    "one": 1,
    "spot": True,
    "owner": None,
    "memory": 2**37,
    "clock": 4_100_000_000,
    "serial": 2**53 + 1,
    "huge": 1e30,
    "bought": "2031-04-09",
    "note": 'say "hi"\\\0',
    "tags": ["riscv_dev", "cold", 1],
    "flags": [True],
    "none": [],
    "grid": [[1, 2], [3, [4]]],
    "disks": [{"kind": "nvme", "size": 2}, {"kind": "tape", "size": 90, "ports": [5, 6]}],
    "cards": {"left": {"model": "T4"}, "right": {"model": "L40S"}},
    "slots": {"0": "full", "007": "secret", "*": "star"},
    "rack name": "north",
    "max-watts": 700,
    "größe": "groß",
    "नाम": "सेवा",
}

HOLD = r"""
cores == 48
cores == 48.0
load == 1
cores > 47.5 and cores < 49 and cores >= 48 and cores <= 48
spot == true
owner == null
zone == ap-south-2 and ip == 192.0.2.7 and shape == 4xlarge
shape >= 2xlarge
name == Zürich-07 and größe == groß and नाम == सेवा
name < a and name > Zz
bought > 2031-01-01 and bought < "2031-05"
2031-01-01 <= bought
memory == 128GiB and memory == 128Gi and memory > 128GB
clock == 4.1GHz
serial == 9007199254740993 and serial > 9007199254740992.0
huge == 1e30
max-watts == 0.7k
["rack name"] == north and cards["left"]['model'] == T4
disks.kind == tape and disks.ports == 6
disks.kind == nvme and disks.size == 90
disks.0.kind == nvme and disks[1].ports.0 == 5
slots.0 == full and slots["0"] == full and slots.007 == secret and slots["*"] == star
cards.*.model == L40S
disks.* == tape
* == 700
grid == 4 and grid.1.0 == 3 and grid contains 4
5 < disks.size < 6
16 <= cores < 64 and 64 > cores >= 48 and 32 <= cores
zone in [eu, ap-south-2] and load in (1) and owner in [null] and tags in [cold]
zone matches "th-\d" and zone matches "^ap" and name matches "(?i)^zÜ.ich"
name matches "^Z.rich" and name matches 07
tags matches dev
zone contains south and tags contains cold and tags contains 1.0 and cards contains left
disks.kind contains vm
note == 'say "hi"\\<NUL>' and note contains "\"hi\"" and note matches "\x00"
exists(cores) and exists(none) and exists(cards.*.model) and exists(disks.ports)
cores == 1 and cores == 2 or cores == 48
cores == 48 or cores == 1 and cores == 2
not cores == 48 or cores == 48
"""

FAIL = r"""
cores == "48"
one == true
spot == 1
spot == 1.0
spot > 0
spot >= true
owner <= null
owner == false
one in [true, "1"]
spot in [1]
cores in []
tags contains true
flags contains 1
cores < z
zone > 1
serial == 9007199254740992
zone == AP-SOUTH-2
tags contains riscv
disks contains kind
cards contains T4
ip contains 192
slots contains 0
cores matches "4"
cards matches left
cards == left
none == null
exists(owner)
exists(none.a)
exists(disks.2)
exists(disks["0"])
exists(zone.0)
exists(cores.*)
exists(disks.*.kind)
exists(slots.7)
disks.0.kind == tape
not cores == 48 and cores == 1
(cores == 48 or cores == 1) and cores == 2
missing == null
missing < 1
missing in [null]
missing matches ""
missing contains ""
exists(missing)
"""


def holds(where, document=MACHINE):
    return prepare(Question.from_text(where, None).encode()).matches(document)


@pytest.mark.parametrize("where", HOLD.strip().splitlines())
def test_holds(where):
    where = where.replace("<NUL>", "\0")
    assert holds(where) is True
    assert holds(f"not ({where})") is False


@pytest.mark.parametrize("where", FAIL.strip().splitlines())
def test_fails(where):
    assert holds(where) is False
    assert holds(f"not ({where})") is True


@pytest.mark.parametrize("path", ["tags", "missing"])
@pytest.mark.parametrize(
    ("positive", "negative"),
    [
        ("== cold", "!= cold"),
        ("in [cold]", "not in [cold]"),
        ("matches cold", "not matches cold"),
        ("contains cold", "not contains cold"),
    ],
)
def test_a_negative_test_is_exactly_the_negation(path, positive, negative):
    assert holds(f"{path} {positive}") is (path in MACHINE)
    assert holds(f"{path} {negative}") is (path not in MACHINE)


@pytest.mark.parametrize("where", [None, "", " \n\t"])
def test_a_blank_expression_matches_everything(where):
    assert holds(where, {})


@needs_data
def test_counts_on_a_real_inventory_agree_with_jq():
    machines = [
        json.loads(line)
        for site in (DATA / "grid5000").glob("*.jsonl")
        for line in site.read_bytes().splitlines()
    ]
    answers = json.loads((DATA / "grid5000-answers.json").read_bytes())
    assert answers
    for answer in answers:
        prepared = prepare(Question.from_text(answer["where"], None).encode())
        assert sum(map(prepared.matches, machines)) == answer["count"], answer["where"]
