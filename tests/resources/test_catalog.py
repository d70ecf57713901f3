import asyncio
import random

import pytest

from peer.resources.catalog import Catalog
from peer.resources.memory import MemoryStore
from peer.resources.record import ResourceError, make_record
from peer.resources.store import DiskFull, StoreError


class SlowStore(MemoryStore):
    """Takes turns of the loop on both sides of a write, remembers writes, and can be full."""

    def __init__(self):
        super().__init__()
        self.changes = []
        self.full = False

    async def write(self, change):
        await asyncio.sleep(0)
        if self.full:
            raise DiskFull("full")
        await super().write(change)
        self.changes.append(change)
        await asyncio.sleep(0)


class Clocks:
    def __init__(self, loop_s):
        self.loop_s = loop_s
        self.wall_s = 1_800_000_000.0


@pytest.fixture
async def clocks(monkeypatch):
    loop = asyncio.get_running_loop()
    clocks = Clocks(float(int(loop.time())))
    with monkeypatch.context() as patch:
        patch.setattr(loop, "time", lambda: clocks.loop_s)
        yield clocks


@pytest.fixture
def store():
    return SlowStore()


@pytest.fixture
async def catalog(store, clocks):
    catalog = Catalog(store, lambda: clocks.wall_s)
    yield catalog
    await catalog.close()


def record(id, **attributes):
    return make_record(id, attributes)


def ids(catalog):
    """Also checks that every way to read agrees."""
    records = sorted(catalog.snapshot(), key=lambda record: record.id)
    assert len(catalog) == len(records)
    assert catalog.size_bytes == sum(len(record.json) for record in records)
    assert catalog.page(None, len(records) + 1) == (records, None)
    assert all(catalog.get(record.id) is record for record in records)
    return [record.id for record in records]


async def stored(store):
    return {row.record.id: row.record async for batch in store.rows() for row in batch}


async def turns(count=20):
    for _ in range(count):
        await asyncio.sleep(0)


async def restart(catalog, store, clocks):
    await catalog.close()
    catalog = Catalog(store, lambda: clocks.wall_s)
    await catalog.open()
    return catalog


async def test_put_get_delete_leave_no_task(catalog):
    await catalog.put([record("b"), record("a", n=1)])
    before = catalog.snapshot()
    assert catalog.snapshot() is before
    await catalog.put([record("a", n=22)])
    assert catalog.get("a").document["n"] == 22
    assert await asyncio.gather(catalog.delete("b"), catalog.delete("b")) == [True, False]
    assert ids(catalog) == ["a"]
    assert list(before) == [record("b"), record("a", n=1)]
    assert asyncio.all_tasks() == {asyncio.current_task()}


async def test_pages_go_on_after_a_deleted_id(catalog):
    await catalog.put([record(id) for id in "edba"])
    catalog.publish_volatile(record("c"))
    assert catalog.page(None, 2) == ([record("a"), record("b")], "b")
    await catalog.delete("b")
    assert catalog.page("b", 3) == ([record(id) for id in "cde"], None)


async def test_a_stored_record_hides_a_volatile_one(catalog, store, clocks):
    catalog.publish_volatile(record("host", mine=True))
    assert not await catalog.delete("host")
    assert await stored(store) == {}
    await catalog.put([record("host")], ttl_s=5)
    assert ids(catalog) == ["host"]
    assert catalog.get("host") == record("host")
    clocks.loop_s += 5
    assert ids(catalog) == ["host"]
    assert catalog.get("host").document["mine"]


async def test_expiry_needs_no_timer_and_ignores_the_wall_clock(catalog, store, clocks):
    await catalog.put([record("brief"), record("renewed"), record("kept")], ttl_s=10)
    await catalog.put([record("renewed")], ttl_s=30)
    await catalog.put([record("kept")])
    clocks.wall_s += 1e6
    assert ids(catalog) == ["brief", "kept", "renewed"]
    clocks.loop_s += 10
    assert ids(catalog) == ["kept", "renewed"]
    assert catalog.get("brief") is None
    assert not await catalog.delete("brief")
    clocks.loop_s += 20
    assert ids(catalog) == ["kept"]
    for _ in range(2):
        clocks.loop_s += 5
        await turns()
    assert list(await stored(store)) == ["kept"]
    assert asyncio.all_tasks() == {asyncio.current_task()}


async def test_a_ttl_runs_on_while_the_peer_is_down(catalog, store, clocks):
    await catalog.put([record("brief")], ttl_s=10)
    await catalog.put([record("long")], ttl_s=100)
    clocks.wall_s += 60
    catalog = await restart(catalog, store, clocks)
    assert ids(catalog) == ["long"]
    clocks.loop_s += 40
    assert ids(catalog) == []
    await catalog.close()


@pytest.mark.parametrize("ttl_s", [0, -1, float("nan"), float("inf")])
async def test_a_ttl_must_be_positive(catalog, ttl_s):
    with pytest.raises(ResourceError, match="TTL"):
        await catalog.put([record("a")], ttl_s)


async def test_a_failed_write_changes_nothing_and_expiry_goes_on(catalog, store, clocks):
    await catalog.put([record("a")], ttl_s=1)
    await turns()
    store.full = True
    with pytest.raises(DiskFull):
        await catalog.put([record("b")])
    clocks.loop_s += 5
    await turns()
    assert ids(catalog) == []
    store.full = False
    clocks.loop_s += 100
    await turns()
    assert await stored(store) == {}


async def test_concurrent_small_writes_share_a_transaction(catalog, store):
    await asyncio.gather(*(catalog.put([record(n)]) for n in range(100)))
    assert (len(catalog), len(store.changes)) == (100, 1)


async def test_a_large_write_yields_and_shows_all_at_once(catalog):
    writing = asyncio.create_task(catalog.put([record(n) for n in range(10_000)]))
    sizes = []
    while not writing.done():
        sizes.append(len(catalog))
        await asyncio.sleep(0)
    assert len(sizes) > 20
    assert set(sizes) == {0, 10_000}


@pytest.mark.parametrize("seed", range(10))
async def test_memory_equals_disk_after_races_and_cancellations(catalog, store, seed):
    rng = random.Random(seed)
    tasks = []
    for step in range(200):
        records = [record(id, step=step) for id in rng.sample(range(30), rng.choice([1, 20]))]
        match rng.randrange(4):
            case 0:
                write = catalog.delete(records[0].id)
            case 1:
                write = catalog.replace_source(rng.choice("fg"), records)
            case _:
                write = catalog.put(records, rng.choice([None, 60]))
        tasks.append(asyncio.create_task(write))
        store.full = rng.random() < 0.1
        await turns(rng.randrange(1, 4))
        rng.choice(tasks[-4:]).cancel()
    outcomes = await asyncio.gather(*tasks, return_exceptions=True)
    assert all(isinstance(o, bool | DiskFull | asyncio.CancelledError | None) for o in outcomes)
    await catalog.close()
    assert {id: catalog.get(id) for id in ids(catalog)} == await stored(store)


async def test_abandoned_writes_do_not_pile_up_behind_a_stalled_disk(catalog, store, monkeypatch):
    stalled, freed, write = asyncio.Event(), asyncio.Event(), store.write

    async def stall(change):
        stalled.set()
        await freed.wait()
        await write(change)

    monkeypatch.setattr(store, "write", stall)
    begun = asyncio.create_task(catalog.put([record("begun")]))
    await stalled.wait()
    abandoned, awaited = (asyncio.create_task(catalog.put([record(id)])) for id in ("a", "b"))
    await turns(1)
    begun.cancel()
    abandoned.cancel()
    await asyncio.wait([begun, abandoned])
    freed.set()
    await awaited
    assert ids(catalog) == sorted(await stored(store)) == ["b", "begun"]


async def test_close_finishes_writes_and_refuses_more(catalog, store):
    writing = asyncio.create_task(catalog.put([record("a")]))
    await turns(1)
    await catalog.close()
    assert list(await stored(store)) == ["a"]
    await writing
    with pytest.raises(StoreError, match="stopping"):
        await catalog.put([record("b")])


async def test_a_source_writes_only_what_differs_across_a_restart(catalog, store, clocks):
    await catalog.replace_source("f", [record("same"), record("edited", n=1), record("gone")])
    await catalog.replace_source("g", [record("other")])
    await catalog.put([record("mine")])
    catalog = await restart(catalog, store, clocks)
    await catalog.replace_source("f", [record("same"), record("edited", n=True)])
    assert sorted(store.changes[-1].rows) == ["edited", "gone"]
    await catalog.retain_sources(["f"])
    assert ids(catalog) == ["edited", "mine", "same"]
    assert catalog.source_ids("g") is None


async def test_an_unchanged_source_undoes_no_acknowledged_write(catalog, store, clocks):
    contents = [record("a"), record("b")]
    await catalog.replace_source("f", contents)
    await catalog.put([record("a", mine=True)])
    await catalog.delete("b")
    catalog = await restart(catalog, store, clocks)
    await catalog.replace_source("f", contents)
    assert list(catalog.snapshot()) == [record("a", mine=True)]
