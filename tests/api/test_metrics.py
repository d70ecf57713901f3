import re

from prometheus_client.parser import text_string_to_metric_families

from tests.processes import CHECKOUT, free_port, until


async def families(api):
    return [*text_string_to_metric_families((await api("GET", "/metrics")).body.decode())]


async def figure(api, name, **labels):
    samples = (sample for family in await families(api) for sample in family.samples)
    return sum(
        sample.value
        for sample in samples
        if sample.name == f"ringseek_{name}" and labels.items() <= sample.labels.items()
    )


async def test_each_peer_counts_its_own_queries(ring):
    asker, other, _ = ring
    await asker.client.query(strategy="broadcast")
    await asker.client.query(want=1)
    await asker("GET", "/v1/query?where=(")
    assert await figure(asker, "queries_total", strategy="broadcast", outcome="complete") == 1
    assert await figure(asker, "queries_total", strategy="dynamic", outcome="complete") == 1
    assert await figure(asker, "query_peers_asked_sum", strategy="broadcast") == 3
    assert await figure(asker, "query_duration_seconds_count") == 2
    assert await figure(asker, "api_responses_total", status="400") == 1
    assert await figure(other, "queries_total") == 0
    assert (await figure(other, "resources"), await figure(other, "ready")) == (10, 1)
    for name in ("messages_sent_total", "bytes_sent_total", "connections", "ring_changes_total"):
        assert await figure(other, name) > 0


async def test_a_peer_outside_any_ring(start_api):
    waiting = await start_api("waiting", [f"127.0.0.1:{free_port()}"])
    await waiting.client.query()
    assert await figure(waiting, "queries_total", outcome="incomplete") == 1
    assert await figure(waiting, "ready") == 0
    await until(lambda: figure(waiting, "loop_lag_seconds_count"))


async def test_the_manual_lists_exactly_the_metrics(api):
    served = {
        family.name + "_total" * (family.type == "counter")
        for family in await families(api)
        if family.name.startswith("ringseek_") and not family.name.endswith("_created")
    }
    manual = (CHECKOUT / "docs" / "metrics.md").read_text()
    assert set(re.findall(r"^\| `(ringseek_\w+)`", manual, re.MULTILINE)) == served
