import asyncio
import shutil
import threading

from peer.resources import host


class Published(asyncio.Queue):
    publish_volatile = asyncio.Queue.put_nowait


def test_sizes_are_in_bytes(tmp_path):
    facts = host.host_record("lille", tmp_path).document
    assert (facts["id"], facts["name"]) == ("host", "lille")
    assert facts["cores"] >= 1
    assert facts["memory"]["total"] >= max(facts["memory"]["available"], 2**26)
    assert facts["disk"]["total"] == shutil.disk_usage(tmp_path).total
    assert {"load", "os", "architecture"} <= facts.keys()


async def test_a_hung_disk_costs_one_thread_and_only_its_own_facts(tmp_path, monkeypatch):
    answers, calls, usage = threading.Event(), [], shutil.disk_usage(tmp_path)

    def hang(path):
        calls.append(path)
        answers.wait(10)
        return usage

    monkeypatch.setattr(shutil, "disk_usage", hang)
    monkeypatch.setattr(host, "REFRESH_S", 0.001)
    monkeypatch.setattr(host, "DISK_PATIENCE_S", 0.01)
    published = Published()
    publishing = asyncio.create_task(host.publish_host_facts(published, "lille", tmp_path))
    async with asyncio.timeout(10):
        for _ in range(3):
            facts = (await published.get()).document
            assert "memory" in facts
            assert "disk" not in facts
        assert len(calls) <= 1
        answers.set()
        while "disk" not in (await published.get()).document:
            pass
    publishing.cancel()
    await asyncio.wait([publishing])
