"""A real inventory, one site to a process, against counts worked out with jq."""

import asyncio
import json

from tests.shared_data import DATA, needs_data


@needs_data
async def test_every_peer_gives_every_count_under_every_strategy(fleet):
    sites = sorted((DATA / "grid5000").glob("*.jsonl"))
    cases = json.loads((DATA / "grid5000-answers.json").read_text())
    assert len(sites) == 11
    # The resource "host" would pass every negative test, and jq never saw it.
    peers = await fleet.start(11, "--no-host-facts", each=lambda n: [f"--resources={sites[n]}"])

    async def ask_everything(peer):
        for strategy in ("broadcast", "dynamic", "dq-dht"):
            for case in cases:
                answer = await peer.client.query(
                    case["where"], strategy=strategy, select=["site"], timeout_ms=30_000
                )
                ids = [result["id"] for result in answer["results"]]
                asked = (peer.name, strategy, case["where"])
                assert answer["complete"], (asked, answer["gaps"])
                assert len(ids) == len(set(ids)) == case["count"], asked

    await asyncio.gather(*map(ask_everything, peers))

    lines = [line for site in sites for line in site.read_text().splitlines()]
    everything = await peers[0].client.query(timeout_ms=30_000)
    found = {result["id"]: result["resource"] for result in everything["results"]}
    assert found == {resource["id"]: resource for resource in map(json.loads, lines)}
