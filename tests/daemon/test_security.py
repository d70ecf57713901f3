"""Secrets, tokens and clocks, with real processes."""

import asyncio
import hashlib
import json
import shutil
import signal
import subprocess
import sys
from datetime import datetime

import pytest

from ringseek import ApiError, Client
from tests.processes import environment, ringseek, until

OLD, NEW, TOKEN = (hashlib.sha256(word).hexdigest() for word in (b"old", b"new", b"token"))

SHIFTED_CLOCK = """
#define _GNU_SOURCE
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *now) {
    int result = syscall(SYS_clock_gettime, clock, now);
    if (clock == CLOCK_REALTIME) now->tv_sec += 86400 * atol(getenv("SHIFT_DAYS"));
    return result;
}

time_t time(time_t *out) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return out ? *out = now.tv_sec : now.tv_sec;
}
"""


def holding(path, *keys):
    path.write_text("\n".join(keys))
    return path


def said(peer, words):
    return until(lambda: words in peer.log.read_text(), f"{peer.name} to say {words!r}")


async def test_another_secret_or_none_gets_nothing_and_is_told_why(fleet, tmp_path):
    (member,) = await fleet.start(1, f"--secret-file={holding(tmp_path / 'ours', OLD)}")
    join = f"--join={member.address}"
    wrong = fleet.spawn(join, f"--secret-file={holding(tmp_path / 'theirs', NEW)}")
    bare = fleet.spawn(join)
    await said(wrong, "its cluster secret is not in this peer's --secret-file")
    await said(bare, "it uses a cluster secret, and this peer has no --secret-file")
    await said(member, "cluster secret")
    for outsider in (wrong, bare):
        await outsider.listening()
        answer = await outsider.client.query(timeout_ms=100)
        assert not answer["complete"]
        assert member.id not in json.dumps(answer)
    assert len((await member.client.members())["members"]) == 1


async def test_rotation_under_load_loses_no_answer(fleet, tmp_path):
    files = [holding(tmp_path / f"secret-{index}", OLD) for index in range(4)]
    *peers, forgotten = await fleet.start(4, each=lambda index: [f"--secret-file={files[index]}"])
    await forgotten.stop()
    await fleet.whole()
    answers, rotated = [], False

    async def keep_asking(peer):
        while not rotated:
            answers.append(await peer.client.query("id == host"))

    def changes(peer):
        return sum(event["event"] == "secrets changed" for event in peer.events())

    load = asyncio.gather(*map(keep_asking, peers))
    for step, secrets in enumerate([(OLD, NEW), (NEW, OLD), (NEW,)], 1):
        for peer, file in zip(peers, files, strict=False):
            holding(file, *secrets)
            if peer is not peers[0]:  # The first is left to notice by itself.
                peer.send_signal(signal.SIGHUP)
            await until(lambda peer=peer, step=step: changes(peer) == step)
            goal = len(answers) + 10
            await until(lambda goal=goal: len(answers) > goal)
    rotated = True
    await load
    assert {(answer["complete"], len(answer["results"])) for answer in answers} == {(True, 3)}

    await forgotten.restart()
    await said(forgotten, "its cluster secret is not in this peer's --secret-file")
    holding(files[-1], NEW)
    await fleet.whole()
    for peer in fleet.peers:
        shown = peer.log.read_text() + json.dumps(await peer.client.status())
        assert OLD not in shown and NEW not in shown


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and cc")
async def test_clocks_that_are_days_or_decades_apart(fleet, tmp_path):
    library = tmp_path / "clock.so"
    build = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library]
    await asyncio.to_thread(subprocess.run, build, input=SHIFTED_CLOCK, text=True, check=True)
    flags = [f"--secret-file={holding(tmp_path / 'secret', OLD)}"]
    clocks = []
    for days in (3, -3, -10_000):
        peer = fleet.spawn(*flags, LD_PRELOAD=str(library), SHIFT_DAYS=str(days))
        clocks.append(datetime.fromisoformat((await peer.listening())["timestamp"]))
        flags.append(f"--join={peer.address}")
    assert (clocks[0] - clocks[1]).days >= 5
    await fleet.whole()


async def test_clients_find_the_token_and_are_helped_without_it(fleet, tmp_path, monkeypatch):
    file = holding(tmp_path / "token", TOKEN, "")
    peer = fleet.spawn(f"--api-token-file={file}", "--log-level=debug")
    await peer.listening()
    status = ("status", f"--url={peer.url}")
    *allowed, without, absent = await asyncio.gather(
        ringseek(*status, f"--token-file={file}", RINGSEEK_API_TOKEN="overruled"),
        ringseek(*status, RINGSEEK_API_TOKEN=TOKEN),
        ringseek(*status),
        ringseek(*status, f"--token-file={tmp_path / 'absent'}"),
    )
    assert [ran.status for ran in (*allowed, without, absent)] == [0, 0, 1, 2]
    assert "requires a token" in without.err and "--token-file" in without.err

    monkeypatch.delenv("RINGSEEK_API_TOKEN", raising=False)
    monkeypatch.setenv("RINGSEEK_API_TOKEN_FILE", str(file))
    async with Client(peer.url) as client, Client(peer.url, token=NEW) as mistaken:
        assert TOKEN not in json.dumps(await client.status())
        with pytest.raises(ApiError, match="refused this token") as refusal:
            await mistaken.status()
    assert refusal.value.status == 401
    shown = peer.log.read_text() + str(refusal.value)
    assert TOKEN not in shown and NEW not in shown


def test_the_peer_itself_never_loads_cryptography():
    script = (
        "import sys, peer.daemon.process, peer.net.keyring as keyring\n"
        "keyring.derive_credentials(['secret'])\n"
        "sys.exit('cryptography' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, env=environment())
