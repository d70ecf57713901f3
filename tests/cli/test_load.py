"""`ringseek load` on tables. The formats themselves are tested in tests/resources."""

import json
import os
import pty
import subprocess

from click.testing import CliRunner

from peer.cli.load import load
from peer.resources.reader import Options
from tests.processes import RINGSEEK, Fleet, environment, free_port, ringseek

TABLE = "Our machines\nHost name;cores;load\nLiège;8;0,5\nNancy;N/A;1,25\n".encode("cp1252")


def test_every_option_of_the_reader_is_a_flag():
    assert Options.model_fields.keys() <= {parameter.name for parameter in load.params}


async def test_a_table_is_stored_and_a_later_fault_does_not_hide_that(tmp_path):
    (good := tmp_path / "good.csv").write_bytes(TABLE)
    (bad := tmp_path / "bad.csv").write_text("Host name,cores\nLyon,8\nLille\n")
    async with Fleet(tmp_path) as fleet:
        (peer,) = await fleet.start(1, "--no-host-facts")
        ran = await ringseek("load", good, bad, "--id=Host name", "--json", f"--url={peer.url}")
        stored = [resource async for resource in peer.client.resources()]
    assert stored == [
        {"id": "Liège", "Host name": "Liège", "cores": 8, "load": 0.5},
        {"id": "Nancy", "Host name": "Nancy", "load": 1.25},
    ]
    (report,) = json.loads(ran.out)["files"]
    assert (report["stored"], report["encoding"], report["header_line"]) == (2, "cp1252", 2)
    guess, fault = ran.err.splitlines()
    assert guess.endswith("use --encoding=NAME")
    assert (ran.status, "bad.csv: line 3" in fault, fault.endswith("use --pad")) == (1, True, True)


def test_an_id_in_two_files_is_a_warning(tmp_path):
    (first := tmp_path / "first.csv").write_text("id,cores\nweb,8\ndb,4\n")
    (second := tmp_path / "second.csv").write_text("id,cores\ndb,16\nmail,2\n")
    ran = CliRunner().invoke(load, [str(first), str(second), "--dry-run"])
    assert (
        "second.csv: it replaces 1 resource of an earlier file, such as the id 'db'" in ran.stderr
    )


def test_a_dry_run_needs_no_peer_and_shows_progress_on_a_terminal():
    screen, terminal = pty.openpty()
    command = [*RINGSEEK, "load", "-", "--dry-run", f"--url=127.0.0.1:{free_port()}"]
    with os.fdopen(screen, "rb", buffering=0) as shown, os.fdopen(terminal) as stderr:
        pipes = {"input": TABLE, "stdout": subprocess.PIPE, "stderr": stderr}
        done = subprocess.run(command, env=environment(), check=True, **pipes)
        assert shown.read(4096).startswith(b"\r\x1b[K-: checking, ")
    assert done.stdout.decode().splitlines() == [
        "column         type",
        '["Host name"]  text',
        "cores          number",
        "load           number",
        "",
        "file  format                               encoding  rows  stored",
        "-     csv, split at ';', header on line 2  cp1252    2     0",
    ]
