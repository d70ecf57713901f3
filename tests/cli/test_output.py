"""Other machines' text stays text, in a spreadsheet and in a terminal."""

import csv
import io
import re

import pytest

from peer.cli.output import csv_cell
from protocol.contact import Contact
from tests.cli.in_process import run
from tests.processes import free_port

ESCAPES = "\x1b[2J\x9b31m\x07\r\u202e"


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        *((text, f"'{text}") for text in ["=1", "+1", "-1", "@a", " =1", "\ta", "\uff1d1", '"=1']),
        pytest.param("\n" * 250_000 + "=1", "\n" * 250_000 + "'=1", id="long"),
        ("a;=1", "a;'=1"),
        ("a\r\n=1", "a\r\n'=1"),
        ("\0=1", "\\x00=1"),
        ("a-b, c=d\né\xa0", "a-b, c=d\né\xa0"),
        (-1.5, "-1.5"),
        (True, "true"),
        ([-1], "[-1]"),
        (None, ""),
    ],
)
def test_a_cell_is_never_a_formula(value, cell):
    assert csv_cell(value, terminal=False) == cell


def test_csv_for_a_terminal_is_printable():
    assert csv_cell(ESCAPES + "\n", terminal=True).isprintable()


async def test_csv_has_every_attribute_whole(api):
    await api.client.put("=a", {"peer": "mine", "-x": -1, "cpu": {"note": 'é, "x"\n' * 20}})
    await api.client.put("b", {f"k{n}": n for n in range(20)})
    first, second = csv.DictReader(io.StringIO((await run(api, "query", "--format=csv")).out))
    assert {name: cell for name, cell in first.items() if cell} == {
        "id": "'=a",
        "peer": "alone",
        '["peer"]': "mine",
        "'-x": "-1",
        "cpu.note": 'é, "x"\n' * 20,
    }
    assert second["k19"] == "19"
    chosen = await run(api, "query", "id == b", "--select=k2,absent,k1", "--format=csv")
    assert chosen.out.split() == ["id,peer,k2,absent,k1", "b,alone,2,,1"]
    assert (await run(api, "query", "--format=csv", "--json")).status == 2


async def test_no_command_passes_on_an_escape(start_api):
    peer = await start_api(ESCAPES)
    await peer.client.put(ESCAPES, {ESCAPES: ESCAPES, "site": ESCAPES})
    peer.node.ring.absences.lose(Contact(1, 1, f"127.0.0.1:{free_port()}", ESCAPES))
    for arguments in [
        ["query", f'site == "{ESCAPES}"', "--explain"],
        ["query", "--format=csv"],
        ["summary", "--group-by=site"],
        ["members"],
        ["status"],
        ["index", "add", "odd", f'["{ESCAPES}"]'],
    ]:
        ran = await run(peer, *arguments)
        assert "\\x1b[2J" in ran.out
        assert not re.search("[\x1b\x9b\x07\r]", ran.out + ran.err)
