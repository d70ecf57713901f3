"""The client commands, as processes, against a real peer."""

import asyncio
import json
import subprocess
import sys
from importlib.metadata import version

import pytest

from peer.cli import ringseek as group
from protocol import limits
from tests.processes import RINGSEEK, Fleet, environment, free_port, ringseek, until


@pytest.fixture
async def fleet(tmp_path):
    async with Fleet(tmp_path) as fleet:
        yield fleet


@pytest.fixture
async def peer(fleet):
    (peer,) = await fleet.start(1, "--no-host-facts")
    return peer


async def test_load_then_query_members_and_status(peer):
    url = {"RINGSEEK_URL": peer.url}
    machines = '{"name": "n10", "cpu": {"cores": 64}}\n{"name": "n9", "cpu": {"cores": 8}, "a": 1}'
    loaded = await ringseek("load", "-", "--id=name", "--json", stdin=machines, **url)
    assert json.loads(loaded.out)["stored"] == 2

    table, as_json, members, status = await asyncio.gather(
        ringseek("query", "--select=cpu.cores,a", "--explain", **url),
        ringseek("query", "cpu.cores > 8", "--want=1", "--json", f"--url={peer.url}"),
        ringseek("members", **url),
        ringseek("status", **url),
    )
    assert table.out.splitlines() == [
        "id   peer    cpu.cores  a",
        "n9   peer-0  8          1",
        "n10  peer-0  64         -",
    ]
    assert table.err.startswith("2 results, complete: asked 1 peer")
    assert [result["id"] for result in json.loads(as_json.out)["results"]] == ["n10"]
    assert members.out.splitlines()[1].split() == ["peer-0", peer.id, peer.address, "2"]
    assert ["ready", "yes"] in map(str.split, status.out.splitlines())
    assert {ran.status for ran in (loaded, table, as_json, members, status)} == {0}


async def test_an_index_is_added_listed_used_and_removed(peer):
    url = f"--url={peer.url}"
    await peer.client.put("a", {"gpu": {"model": "A100"}})
    added = await ringseek("index", url, "add", "gpus", "gpu.model")
    assert added.out.splitlines()[1].split() == ["gpus", "keyword", "gpu.model", "ready"]
    listed, explained = await asyncio.gather(
        ringseek("index", "--json", url),
        ringseek("query", "gpu.model == A100", "--explain", "--strategy=keyword", url),
    )
    assert json.loads(listed.out) == {"indexes": await peer.client.indexes()}
    assert "found, 1 owner; route: this peer" in explained.err
    assert await ringseek("index", "remove", "gpus", url) == (0, "", "")
    assert await peer.client.indexes() == []


async def test_load_waits_for_a_busy_peer(peer):
    host, port = peer.url.removeprefix("http://").split(":")
    _, slow = await asyncio.open_connection(host, port)
    head = b"POST /v1/resources HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n"
    slow.write(head % limits.UPLOAD_BYTES)

    async def refused():
        slow.write(b" " * limits.SLOWEST_BYTES_PER_S)
        return 'status="429"' in await peer.metrics()

    rows = json.dumps([{"id": n, "text": "x" * 200_000} for n in range(6)])
    loading = asyncio.create_task(ringseek("load", "-", f"--url={peer.url}", stdin=rows))
    await until(refused)
    slow.close()
    ran = await loading
    assert (ran.status, ran.out.split()[-1], len(ran.err.splitlines())) == (0, "6", 1)
    assert "waiting" in ran.err


async def test_tables_and_json_neutralise_terminal_escapes(peer):
    await peer.client.put("\x1b[2J", {"\x1b]0;key\x07": "\x9b31m\r\n\u202e"})
    for flags in ([], ["--json"]):
        ran = await ringseek("query", f"--url={peer.url}", *flags)
        assert "[2J" in ran.out
        assert ran.out.replace("\n", "").isprintable()


async def test_an_incomplete_answer_is_status_3(fleet):
    waiting = fleet.spawn(f"--join=127.0.0.1:{free_port()}")
    await waiting.listening()
    for command in ("query", "members"):
        ran = await ringseek(command, "--timeout-ms=200", f"--url={waiting.url}")
        assert ran.status == 3
        assert "incomplete (not_joined)" in ran.err


async def test_an_unreachable_peer_is_only_a_warning(fleet):
    asker, victim = await fleet.start(2)
    await victim.kill()
    await fleet.whole()
    ran = await ringseek("members", f"--url={asker.url}")
    assert (ran.status, ran.err) == (0, "ringseek: unreachable: peer-1\n")


async def test_a_failure_is_one_line(peer, tmp_path):
    (tmp_path / "broken.json").write_text('{"id": }')
    nobody = f"127.0.0.1:{free_port()}"
    for arguments, status, cause in [
        (["status", f"--url={nobody}"], 1, f"no peer answers at http://{nobody}"),
        (["status", f"--url={peer.address}"], 1, peer.address),
        (["status", "--url=ftp://localhost"], 2, "--url"),
        (["query", "cores >="], 2, "column"),
        (["index", "remove", "absent"], 1, "no index 'absent'"),
        (["query", "--want=0"], 2, "--want"),
        (["load", tmp_path / "absent.json"], 2, "absent.json"),
        (["load", tmp_path / "broken.json"], 1, "broken.json: line 1"),
        (["run", "--jion=a"], 2, "--join"),
        (["run", "--advertise=0.0.0.0"], 2, "--advertise"),
        (["run", f"--config={tmp_path}/absent.toml"], 2, "absent.toml"),
        (["dance"], 2, "dance"),
    ]:
        ran = await ringseek(*arguments, RINGSEEK_URL=peer.url)
        assert (ran.status, len(ran.err.splitlines()), ran.out) == (status, 1, ""), ran
        assert cause in ran.err


async def test_load_splits_a_file_larger_than_one_upload(peer, tmp_path):
    rows = limits.UPLOAD_BYTES // 200_000 + 1
    large = tmp_path / "large.json"
    large.write_text(json.dumps([{"n": n, "text": "x" * 200_000} for n in range(rows)]))
    ran = await ringseek("load", large, "--id=n", f"--url={peer.url}")
    assert (ran.status, ran.out.split()[-1]) == (0, str(rows))
    assert (await peer.client.status())["resources"] == rows
    assert (await peer.client.get("7"))["n"] == 7


def test_a_closed_pipe_is_quiet():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*RINGSEEK, "sample"], env=environment(), **pipes) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0


async def test_version():
    assert await ringseek("--version") == (0, f"ringseek {version('ringseek')}\n", "")


@pytest.mark.parametrize("command", sorted(group.commands))
def test_help_imports_nothing_heavy(command):
    importing = [sys.executable, "-X", "importtime", *RINGSEEK[1:], command, "--help"]
    done = subprocess.run(importing, capture_output=True, text=True, env=environment(), check=True)
    modules = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in modules
    assert not modules & {"aiohttp", "pydantic", "uvloop", "structlog"}
