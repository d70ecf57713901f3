import asyncio
import json

import pytest
from structlog.testing import capture_logs

from peer.resources import files as files_module
from peer.resources.catalog import Catalog
from peer.resources.files import ResourceFiles
from peer.resources.memory import MemoryStore
from peer.resources.reader import read_records
from peer.resources.record import ResourceError
from peer.resources.store import DiskFull


def save(path, *ids):
    draft = path.with_suffix(".new")
    draft.write_text("".join(json.dumps({"id": id, "file": path.name}) + "\n" for id in ids))
    draft.rename(path)
    return path


def contents(catalog):
    return {record.id: record.document["file"] for record in catalog.snapshot()}


async def start(store, *paths):
    catalog = Catalog(store)
    await catalog.open()
    files = ResourceFiles(catalog, paths)
    await files.load()
    return catalog, files


async def settle(files):
    for _ in range(3):
        await files.poll()


async def test_watch_follows_renames_and_edits(tmp_path, monkeypatch):
    monkeypatch.setattr(files_module, "POLL_S", 0.001)
    path = save(tmp_path / "f", "a", "b")
    catalog, files = await start(MemoryStore(), path)
    watching = asyncio.create_task(files.watch())

    async def until(*ids):
        async with asyncio.timeout(10):
            while sorted(contents(catalog)) != list(ids):
                await asyncio.sleep(0.001)

    save(path, "a", "c")
    await until("a", "c")
    path.write_text('{"id": "d", "file": "f"}')
    await until("d")
    watching.cancel()
    await asyncio.wait([watching])


async def test_a_file_still_being_written_is_left_for_later(tmp_path):
    path = save(tmp_path / "f", "a", "b", "c")
    catalog, files = await start(MemoryStore(), path)
    for ids in ("", "a", "ab"):
        save(path, *ids)
        await files.poll()
        assert len(catalog) == 3


@pytest.mark.parametrize("spoil", [lambda path: path.write_text("{"), lambda path: path.unlink()])
async def test_a_bad_file_keeps_its_last_good_contents(tmp_path, spoil):
    store, path = MemoryStore(), save(tmp_path / "f", "a")
    catalog, files = await start(store, path)
    spoil(path)
    with capture_logs() as logs:
        await settle(files)
    assert (contents(catalog), len(logs)) == ({"a": "f"}, 1)

    with capture_logs() as logs:
        catalog, files = await start(store, path)
        await settle(files)
    assert (contents(catalog), len(logs)) == ({"a": "f"}, 1)
    with pytest.raises(ResourceError, match=f"{path}: (line 1|cannot be read)"):
        await start(MemoryStore(), path)

    save(path, "b")
    await settle(files)
    assert contents(catalog) == {"b": "f"}


async def test_a_table_takes_options_after_its_name(tmp_path):
    path = tmp_path / "hosts.csv"
    path.write_text("name;file\na;1,234\nb;2,500\n")
    catalog, files = await start(MemoryStore(), f"{path}?id=name&decimal=comma")
    assert contents(catalog) == {"a": 1.234, "b": 2.5}

    path.write_text("name;file\na;1\nb")
    await settle(files)
    assert contents(catalog) == {"a": 1.234, "b": 2.5}

    path.write_text("name;file\na;1\nc;soon\n")
    with capture_logs() as logs:
        await settle(files)
    assert contents(catalog) == {"a": "1", "c": "soon"}
    assert "missing=soon" in logs[-1]["doubt"]

    with pytest.raises(ResourceError, match="the option decimals is unknown"):
        await start(MemoryStore(), f"{path}?decimals=comma")


async def test_a_restart_drops_removed_rows_and_files(tmp_path):
    store, kept = MemoryStore(), save(tmp_path / "f", "a", "b")
    await start(store, kept, save(tmp_path / "g", "c"))
    catalog, _ = await start(store, save(kept, "a"))
    assert contents(catalog) == {"a": "f"}


async def test_a_shared_id_belongs_to_the_last_file_that_has_it(tmp_path):
    first, last = save(tmp_path / "f", "x"), save(tmp_path / "g", "x")
    catalog, files = await start(MemoryStore(), first, last)
    assert contents(catalog) == {"x": "g"}
    for ids, owner in [("", "f"), ("x", "g"), ("", "f")]:
        save(last, *ids)
        await settle(files)
        assert contents(catalog) == {"x": owner}


async def test_a_change_waits_out_a_full_disk(tmp_path, monkeypatch):
    async def refuse(self, change):
        raise DiskFull("full")

    path = save(tmp_path / "f", "a")
    catalog, files = await start(MemoryStore(), path)
    save(path, "b")
    with monkeypatch.context() as patch:
        patch.setattr(MemoryStore, "write", refuse)
        await settle(files)
    assert contents(catalog) == {"a": "f"}
    await files.poll()
    assert contents(catalog) == {"b": "f"}


async def test_one_file_cannot_have_two_sets_of_options(tmp_path):
    path = save(tmp_path / "f", "a")
    with pytest.raises(ResourceError, match="named twice, with different options"):
        await start(MemoryStore(), f"{path}?items=hosts", f"{path}?items=services")
    catalog, _ = await start(MemoryStore(), f"{path}?id=id", f"{path}?id=id")
    assert contents(catalog) == {"a": "f"}


async def test_a_bug_in_reading_one_file_is_logged_once_and_stops_no_other(tmp_path, monkeypatch):
    def read_or_crash(source):
        return 1 / 0 if b"crash" in source.data else read_records(source)

    first, last = save(tmp_path / "f", "a"), save(tmp_path / "g", "b")
    catalog, files = await start(MemoryStore(), first, last)
    monkeypatch.setattr(files_module, "read_records", read_or_crash)
    save(first, "c")
    save(last, "crash")
    with capture_logs() as logs:
        await settle(files)
    assert contents(catalog) == {"c": "f", "b": "g"}
    assert [log["file"] for log in logs if log["log_level"] == "error"] == [str(last)]
    save(last, "d")
    await settle(files)
    assert contents(catalog) == {"c": "f", "d": "g"}
