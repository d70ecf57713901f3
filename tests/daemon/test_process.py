"""Starting, stopping and failing, as an operator sees them."""

import os
import pty
import shutil
import signal
import subprocess

import pytest

from tests.processes import RINGSEEK, environment, has_ipv6_loopback, ringseek, until

ANY_PORTS = ("--listen=127.0.0.1:0", "--api=127.0.0.1:0")


async def test_a_signal_is_a_clean_leave(fleet):
    stays, *others = await fleet.start(3)
    for peer, number in zip(others, (signal.SIGTERM, signal.SIGINT), strict=True):
        assert await peer.stop(number) == 0
        assert peer.events()[-1]["event"] == "stopped"
        await fleet.whole()
    answer = await stays.client.query("id == host and cores >= 1")
    assert (len(answer["results"]), answer["complete"], answer["unreachable"]) == (1, True, [])


async def test_what_stops_a_start_is_one_line(fleet, tmp_path):
    (peer,) = await fleet.start(1)
    (tmp_path / "broken.json").write_text('{"id": }')
    api = peer.url.removeprefix("http://")
    for flag, cause in [
        (f"--listen={peer.address}", f"{peer.address}: the port is taken; choose another --listen"),
        (f"--api={api}", f"{api}: the port is taken; choose another --api"),
        (f"--data-dir={peer.data_dir}", str(peer.data_dir)),
        (f"--data-dir={peer.log}/below-a-file", "below-a-file"),
        (f"--resources={tmp_path}/absent.json", "absent.json"),
        (f"--resources={tmp_path}/broken.json", "broken.json: line 1"),
    ]:
        ran = await ringseek("run", *ANY_PORTS, f"--data-dir={tmp_path}/other", flag)
        assert (ran.status, len(ran.err.splitlines())) == (1, 1), ran.err
        assert cause in ran.err


async def test_a_resources_file_is_followed(fleet, tmp_path):
    (file := tmp_path / "fleet.jsonl").write_text('{"id": "old"}\n')
    (peer,) = await fleet.start(1, f"--resources={file}", "--no-host-facts")
    assert [resource async for resource in peer.client.resources()] == [{"id": "old"}]
    file.write_text('{"id": "new"}\n')
    await until(lambda: peer.client.get("new"))


@pytest.mark.skipif(not has_ipv6_loopback(), reason="this host has no ::1")
async def test_a_ring_over_ipv6(fleet):
    peers = await fleet.start(2, "--listen=[::1]:0", "--api=[::1]:0")
    assert all(peer.address.startswith("[::1]:") for peer in peers)


async def test_a_wildcard_listener_advertises_the_route_to_its_seed(fleet):
    await fleet.start(1)
    (peer,) = await fleet.start(1, "--listen=0.0.0.0:0", "--insecure-peers")
    assert peer.address.startswith("127.0.0.1:")


async def test_a_clone_stops_and_says_why(fleet, tmp_path):
    seed, original = await fleet.start(2)
    await original.stop()
    shutil.copytree(original.data_dir, tmp_path / "clone")
    await original.restart()
    await fleet.whole()
    clone = fleet.spawn(f"--join={seed.address}", name="clone")
    assert await clone.ended() == 1
    advice = clone.log.read_text().splitlines()[-1]
    assert advice.startswith("ringseek: ") and original.address in advice
    assert "start this peer with an empty --data-dir" in advice
    assert original.running
    await fleet.whole()
    assert (await seed.client.members())["unreachable"] == []


def test_a_terminal_gets_a_readable_log(tmp_path):
    ours, theirs = pty.openpty()
    command = [*RINGSEEK, "run", *ANY_PORTS, f"--data-dir={tmp_path}", "--stop-with-stdin"]
    with (
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stderr=theirs, env=environment(NO_COLOR="1")
        ) as process,
        os.fdopen(ours) as terminal,
    ):
        os.close(theirs)
        line = next(line for line in terminal if "listening" in line)
    assert "api='127.0.0.1:" in line
    assert process.returncode == 0
