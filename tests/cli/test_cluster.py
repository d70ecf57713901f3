import asyncio
import re
import signal
import socket

import pytest

from ringseek import Client
from tests.cli.local_cluster import local_cluster
from tests.cli.readme import check_readme, curl_commands, demo_flags, run_curl
from tests.processes import environment, free_port, ringseek, until


async def test_the_demo_answers_the_readme_outlives_a_peer_and_stops(tmp_path):
    # A variable meant for a real peer must not reach these.
    env = environment(RINGSEEK_JOIN=f"127.0.0.1:{free_port()}")
    async with local_cluster(tmp_path, *demo_flags(), "--peers=3", env=env) as cluster:
        assert "made-up" in cluster.printed
        assert "5 results, complete" in cluster.printed
        assert '"strategy": "keyword"' in cluster.printed
        assert '"strategy": "range"' in cluster.printed
        await check_readme(cluster.urls["tokyo"])
        suggested = curl_commands(cluster.printed)
        assert len(suggested) == 5
        for command in suggested:
            await run_curl(command)

        cluster.children["amsterdam"].kill()
        await until(lambda: "amsterdam was killed" in (tmp_path / "cluster.out").read_text())
        async with Client(cluster.urls["tokyo"]) as client:

            async def healed():
                answer = await client.members()
                return answer["complete"] and len(answer["members"]) == 2

            await until(healed)

        cluster.process.send_signal(signal.SIGINT)
        await cluster.all_ended()
    assert cluster.process.returncode == 0
    assert [path.name for path in tmp_path.iterdir()] == ["cluster.out"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
async def test_files_are_dealt_out_and_no_orphan_is_left(tmp_path, number):
    for name in "abc":
        (tmp_path / f"{name}.json").write_text(f'{{"id": "{name}"}}')
    flags = ["--peers=2", "--no-host-facts", "--resources", "a.json", "b.json", "c.json"]
    async with local_cluster(tmp_path, *flags) as cluster:
        async with Client(cluster.urls["b"]) as client:
            results = (await client.query())["results"]
        assert {r["id"]: r["peer"] for r in results} == {"a": "a", "b": "b", "c": "a"}
        cluster.process.send_signal(number)
        await cluster.all_ended()


async def test_a_cluster_runs_on_a_secret_from_keygen(tmp_path):
    first, second = await asyncio.gather(ringseek("keygen"), ringseek("keygen"))
    assert first.out != second.out
    (tmp_path / "secret").write_text(first.out)
    flags = ["--peers=2", "--secret-file=secret", "--data-dir=data"]
    async with local_cluster(tmp_path, *flags) as cluster:
        assert "2 results, complete" in cluster.printed
    assert re.search(r'"secrets": \["\w+"\]', (tmp_path / "data/peer-2/peer.log").read_text())


async def test_a_taken_port_is_one_line():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ran = await ringseek("cluster", f"--api-port={taken.getsockname()[1]}")
    assert (ran.status, len(ran.err.splitlines())) == (1, 1)
    assert "the port is taken; choose another --api-port" in ran.err
