"""Service discovery: the route by itself, then with a real Prometheus."""

import json
import random
import re
import subprocess
from urllib.parse import urlencode

import aiohttp

from peer.api import prometheus
from protocol import limits
from protocol.contact import Contact, format_id
from tests.processes import free_port, until
from tests.programs import program

PREFIX = "__meta_ringseek_"


async def discover(api, **parameters):
    return await api("GET", f"/v1/prometheus?{urlencode(parameters, doseq=True)}")


async def targets(api, **parameters):
    groups = (await discover(api, **parameters)).json
    return {group["labels"][f"{PREFIX}id"]: group["targets"] for group in groups}


async def labels(api, **parameters):
    (group,) = (await discover(api, **parameters)).json
    assert all(name.startswith(PREFIX) for name in group["labels"])
    return {name.removeprefix(PREFIX): text for name, text in group["labels"].items()}


async def store(api, **resources):
    rows = [{"id": id, **resource} for id, resource in resources.items()]
    await api.client.upload(json.dumps(rows).encode())


async def test_targets_and_ports(api):
    await store(
        api,
        both={"address": "127.0.0.1:5432", "metrics": {"port": 9187}},
        bare={"address": "localhost", "metrics": {"port": "9100"}},
        six={"address": "::1", "metrics": {"port": [1, 2]}},
        many={"address": ["[0::1]:80", "127.0.0.2:80", "127.0.0.2:81", "no good"]},
    )
    assert await targets(api) == {
        "bare": ["localhost"],
        "both": ["127.0.0.1:5432"],
        "many": ["[::1]:80", "127.0.0.2:80", "127.0.0.2:81"],
        "six": ["[::1]"],
    }
    assert await targets(api, port=9100, where="id != bare") == {
        "both": ["127.0.0.1:9100"],
        "many": ["[::1]:9100", "127.0.0.2:9100"],
        "six": ["[::1]:9100"],
    }
    by_path = {"bare": ["localhost:9100"], "both": ["127.0.0.1:9187"]}
    assert await targets(api, port="metrics.port", labels="") == by_path
    assert await targets(api, target="address.1", labels="") == {"many": ["127.0.0.2:80"]}


async def test_a_match_without_a_usable_target_is_counted_and_costs_the_others_nothing(api):
    unusable = [None, 80, True, "", {}, "http://localhost/", "localhost:0", "localhost:65536"]
    unusable += ["0.0.0.0:80", "[::]:80", "[fe80::1%eth0]:80", "user@localhost", "a\r\nb"]
    await store(api, **{f"é\r\n{n}": {"address": value} for n, value in enumerate(unusable)})
    wordy = {"k" * 100_000: dict.fromkeys("abcdefgh", 1)}
    await store(api, good={"address": "localhost:1"}, wordy={"address": "localhost:2", **wordy})
    reply = await discover(api)
    assert [group["targets"] for group in reply.json] == [["localhost:1"]]
    assert reply.headers["Ringseek-Skipped"] == str(len(unusable) + 1)
    example = (await discover(api, where="id != wordy")).headers["Ringseek-Skipped-Example"]
    assert example.endswith("on `alone` has no HOST or HOST:PORT at `address`")
    assert list(await targets(api, labels="site")) == ["good", "wordy"]


async def test_labels(api):
    gpus = [{"model": "A100"}, {"model": "H100"}]
    machine = {"cpu": {"cores": 8, "ghz": 2.5}, "up": True, "tags": ["a"], "gpus": gpus}
    await store(api, m={"address": "localhost", "Rack no.": "é\n", "none": None, **machine})
    own = {"id": "m", "peer": "alone", "peer_id": format_id(api.node.me.id)}
    cpu = {"cpu_cores": "8", "cpu_ghz": "2.5"}
    assert await labels(api) == own | cpu | {
        "address": "localhost",
        "Rack_no_": "é\n",
        "up": "true",
        "tags": ",a,",
        "gpus_model": ",A100,H100,",
    }
    chosen = await labels(api, labels=["cpu,gpus.1.model", '["Rack no."]'])
    assert chosen == own | cpu | {"gpus_model": ",H100,", "Rack_no_": "é\n"}
    assert await labels(api, labels="") == own


async def test_attributes_that_contend_for_a_name_all_keep_their_values(api):
    await store(api, m={"address": "localhost", "a": {"b": 1}, "a-b": 2, "a_b": 3, "peer": 4})
    found = await labels(api)
    assert (found["a_b"], found["peer"]) == ("3", "alone")
    suffixed = {text: name for name, text in found.items() if re.search("_[0-9a-f]{8}$", name)}
    assert sorted(suffixed) == ["1", "2", "4"]
    assert (await labels(api, labels="a.b"))["a_b"] == "1"

    await store(api, m={"address": "localhost", "a": {"b": 1}, "a_b": 3, suffixed["1"]: 5})
    assert {"1", "3", "5"} <= set((await labels(api)).values())


async def test_any_keys_give_valid_names_and_lose_no_value(api):
    rng, numbers = random.Random(0), iter(range(10**6))

    def document(depth):
        keys = ["a", "b", "a_b", "a.b", "_", "", "é", "地", "0", "peer", "peer-id", "\n"]
        return {
            key: document(depth - 1) if depth and rng.random() < 0.4 else next(numbers)
            for key in rng.sample(keys, 6)
        }

    await store(api, **{f"m{n}": {"address": "localhost", **document(3)} for n in range(150)})
    reply = await discover(api)
    assert len(reply.body) > limits.SMALL_ANSWER_BYTES
    found = [pair for group in reply.json for pair in group["labels"].items()]
    assert all(re.fullmatch(f"{PREFIX}[A-Za-z0-9_]*", name) for name, _ in found)
    values = [int(text) for _, text in found if text.isdigit() and len(text) < 7]
    assert sorted(values) == list(range(next(numbers)))


async def test_bad_parameters_are_named(api):
    for port in ("0", "-1", "", "65536"):
        assert "'port'" in (await discover(api, port=port)).refusal(400, "bad_request")
    for name in ("target", "port", "labels"):
        assert name in (await discover(api, **{name: "a..b"})).refusal(400, "bad_query")
    many = await discover(api, labels=["a"] * (limits.SELECT_PATHS + 1))
    assert "limit" in many.refusal(400, "bad_request")
    assert "column" in (await discover(api, where="a ==")).refusal(400, "bad_query")


async def test_an_incomplete_answer_is_never_a_list(start_api, api, monkeypatch):
    waiting = await start_api("waiting", [f"127.0.0.1:{free_port()}"])
    for peer in (waiting, api):
        await store(peer, m={"address": "localhost"})
    assert "join" in (await discover(waiting, timeout_ms=200)).refusal(503, "incomplete")
    monkeypatch.setattr(prometheus.limits, "RESULT_BYTES", 100)
    assert "choose `labels`" in (await discover(api)).refusal(503, "incomplete")


async def test_strict_minds_an_unreachable_peer(api):
    assert (await discover(api, strict="true")).json == []
    api.node.ring.absences.lose(Contact(1, 1, f"127.0.0.1:{free_port()}", "lost"))
    assert (await discover(api)).json == []
    assert "lost" in (await discover(api, strict="true")).refusal(503, "unreachable")


async def test_prometheus_discovers_and_scrapes_a_cluster(ring, tmp_path):
    for peer in ring:
        await peer.client.put("api", {"address": str(peer.address), "a b": {"é": "x"}, "a_b__": 1})
    job = {
        "job_name": "fleet",
        "http_sd_configs": [{"url": f"http://{ring[0].address}/v1/prometheus?strict=true"}],
        "relabel_configs": [{"source_labels": [f"{PREFIX}peer"], "target_label": "peer"}],
    }
    settings = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
    (tmp_path / "prometheus.yml").write_text(json.dumps(settings))
    address = f"127.0.0.1:{free_port()}"
    command = [program("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"]

    async def scraped():
        assert process.poll() is None
        try:
            async with ring[0].session.get(f"http://{address}/api/v1/targets") as response:
                active = (await response.json())["data"]["activeTargets"]
        except aiohttp.ClientError:
            return None
        return all(target["health"] == "up" for target in active) and active

    process = subprocess.Popen([*command, f"--web.listen-address={address}"], cwd=tmp_path)  # noqa: ASYNC220
    try:
        active = await until(scraped, "Prometheus to scrape its targets")
    finally:
        process.kill()
        process.wait()
    found = {target["labels"]["peer"]: target["labels"]["instance"] for target in active}
    assert found == {peer.node.me.name: str(peer.address) for peer in ring}
    assert {"x", "1"} <= set(active[0]["discoveredLabels"].values())
