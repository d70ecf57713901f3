"""What a real process does when its disk lets it down."""

import contextlib
import sqlite3
import subprocess

import pytest

from peer.resources.sqlite import FILE_NAME
from tests.processes import Fleet, ringseek


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk]
    try:
        subprocess.run(mount, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("cannot mount a tmpfs here")
    yield disk
    subprocess.run(["umount", disk], check=True)


async def test_a_full_disk_refuses_writes_and_serves_reads(small_disk, tmp_path):
    async with Fleet(tmp_path) as fleet:
        (peer,) = await fleet.start(1, "--no-host-facts", f"--data-dir={small_disk}/data")
        await peer.client.put("before", {})
        with contextlib.suppress(OSError):
            (small_disk / "filler").write_bytes(bytes(4 << 20))

        status, body = await peer.http("PUT", "/v1/resources/during", json={"a": "x" * 50_000})
        assert (status, body["error"]["code"]) == (507, "disk_full")
        answer = await peer.client.query()
        assert (answer["complete"], [hit["id"] for hit in answer["results"]]) == (True, ["before"])

        (small_disk / "filler").unlink()
        await peer.client.put("after", {})
        await peer.kill()
        await peer.restart()
        assert [each["id"] async for each in peer.client.resources()] == ["after", "before"]


def damage(path):
    path.write_bytes(path.read_bytes()[:4096] + b"\xff" * 8192)


def make_newer(path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")


async def test_an_unusable_store_is_one_line_and_is_left_alone(tmp_path):
    async with Fleet(tmp_path) as fleet:
        (peer,) = await fleet.start(1)
        await peer.stop()
    store = peer.data_dir / FILE_NAME
    flags = ["--listen=127.0.0.1:0", "--api=127.0.0.1:0", f"--data-dir={peer.data_dir}"]
    for spoil, named in ((make_newer, "newer Ringseek"), (damage, "damaged")):
        sound = store.read_bytes()
        spoil(store)
        spoilt = store.read_bytes()
        ran = await ringseek("run", *flags)
        (line,) = ran.err.splitlines()
        assert ran.status == 1 and named in line and str(store) in line
        assert store.read_bytes() == spoilt
        store.write_bytes(sound)
