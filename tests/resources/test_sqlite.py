import asyncio
import contextlib
import random
import resource
import sqlite3
import sys
from pathlib import Path
from subprocess import PIPE

import pytest

from peer.resources import schema
from peer.resources.catalog import Catalog
from peer.resources.memory import MemoryStore
from peer.resources.record import make_record
from peer.resources.sqlite import FILE_NAME, SqliteStore
from peer.resources.store import DiskFull, StoreError
from protocol.charter import Definition
from protocol.contact import Contact

WRITER = """
import asyncio, itertools, pathlib, sys
from peer.resources.catalog import Catalog
from peer.resources.record import make_record
from peer.resources.sqlite import SqliteStore

async def write(catalog, batches):
    for batch in batches:
        await catalog.put([make_record(f"{batch}/{n}", {"pad": "x" * 500}) for n in range(20)])
        print(batch, flush=True)

async def main():
    catalog = Catalog(await SqliteStore.open(pathlib.Path(sys.argv[1])))
    batches = itertools.count()
    await asyncio.gather(*(write(catalog, batches) for _ in range(4)))

asyncio.run(main())
"""


@contextlib.asynccontextmanager
async def opened(data_dir, **options):
    store = await SqliteStore.open(data_dir)
    catalog = Catalog(store, **options)
    try:
        await catalog.open()
        yield catalog
    finally:
        await catalog.close()
        await store.close()


@contextlib.contextmanager
def room_for(size_bytes):
    """The kernel refuses to grow any file past this, as it would on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def records(count):
    return [make_record(n, {"pad": "needle" * 20}) for n in range(count)]


def run_sql(path, statement):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
        return db.execute(statement).fetchone()


async def test_resources_survive_a_restart_unless_their_ttl_passed(tmp_path):
    data_dir = tmp_path / "new" / "odd ?#% name"
    async with opened(data_dir, wall_clock=lambda: 1000.0) as catalog:
        await catalog.put(records(2500))
        await catalog.delete("7")
        await catalog.put([make_record("brief", {})], ttl_s=60)
        await catalog.put([make_record("long", {})], ttl_s=600)
        await catalog.replace_source("f", [make_record("é\0", {})])
        expected = {record.id: record for record in catalog.snapshot() if record.id != "brief"}
    async with opened(data_dir, wall_clock=lambda: 1061.0) as catalog:
        assert {record.id: record for record in catalog.snapshot()} == expected
        assert catalog.source_ids("f") == ["é\0"]
    assert data_dir.stat().st_mode & 0o777 == 0o700
    assert run_sql(data_dir / FILE_NAME, "PRAGMA journal_mode") == ("wal",)


@pytest.mark.parametrize("on_disk", [True, False])
async def test_identity_and_known_peers_are_kept(tmp_path, on_disk):
    contacts = [Contact(2**64 - 1, 2**64 - 1, "[::1]:7400", "z"), Contact(0, 1, "a:1", "a")]
    memory, peer_id = MemoryStore(), random.Random(1).getrandbits(64)
    last = 0
    for life in (1, 2, 3):
        store = await SqliteStore.open(tmp_path) if on_disk else memory
        id, incarnation = await store.begin_life(random.Random(life))
        assert id == peer_id and incarnation > last
        last = incarnation
        assert await store.known_peers() == ([] if life == 1 else contacts)
        await store.save_known_peers(contacts)
        await store.close()
        await store.close()


async def test_kill_9_loses_no_acknowledged_write_and_frees_the_lock(tmp_path):
    writer = await asyncio.create_subprocess_exec(
        sys.executable, "-c", WRITER, tmp_path, stdout=PIPE, cwd=Path(__file__).parents[2]
    )
    try:
        acknowledged = [await writer.stdout.readline() for _ in range(30)]
        with pytest.raises(StoreError, match=f"in use by process {writer.pid};"):
            await SqliteStore.open(tmp_path)
    finally:
        writer.kill()
    acknowledged += (await writer.communicate())[0].split()
    async with opened(tmp_path) as catalog:
        batches = {int(record.id.split("/")[0]) for record in catalog.snapshot()}
        assert batches >= set(map(int, acknowledged))
        assert len(catalog) == 20 * len(batches)


async def test_a_cancelled_open_frees_the_lock(tmp_path):
    opening = asyncio.create_task(SqliteStore.open(tmp_path))
    await asyncio.sleep(0)
    opening.cancel()
    await asyncio.wait([opening])
    await (await SqliteStore.open(tmp_path)).close()


def edit(change):
    return lambda path: path.write_bytes(change(path.read_bytes()))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (edit(lambda data: b""), "damaged"),
        (edit(lambda data: b"my notes\n" * 100), "not an SQLite database"),
        (edit(lambda data: data[: len(data) // 2]), "damaged"),
        (edit(lambda data: data[:-4096] + b"\xff" * 4096), "damaged"),
        (edit(lambda data: data.replace(b"needle", b"noodle", 1)), "checksum"),
        (lambda path: path.rename(f"{path}-wal"), "file is missing"),
        (lambda path: run_sql(path, "PRAGMA application_id = 0"), "not a Ringseek store"),
        (lambda path: run_sql(path, "PRAGMA user_version = 99"), "newer Ringseek.*format 99"),
    ],
)
async def test_an_unusable_store_is_reported_and_left_alone(tmp_path, spoil, message):
    async with opened(tmp_path) as catalog:
        await catalog.put(records(300))
    spoil(tmp_path / FILE_NAME)
    before = {path: path.read_bytes() for path in tmp_path.glob(f"{FILE_NAME}*")}
    for _ in range(2):
        with pytest.raises(StoreError, match=message):
            await SqliteStore.open(tmp_path)
    assert {path: path.read_bytes() for path in before} == before


async def test_an_older_store_is_migrated(tmp_path, monkeypatch):
    async with opened(tmp_path) as catalog:
        await catalog.put(records(3))
    monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, "CREATE TABLE later (x)"))
    async with opened(tmp_path) as catalog:
        assert len(catalog) == 3
    assert run_sql(tmp_path / FILE_NAME, "PRAGMA user_version") == (len(schema.MIGRATIONS),)


async def test_a_full_disk_refuses_writes_until_there_is_room(tmp_path):
    async with opened(tmp_path) as catalog:
        await catalog.put(records(3))
        with room_for(100_000), pytest.raises(DiskFull, match="is full"):
            await catalog.put(records(2000))
        assert len(catalog) == 3
        await catalog.put([make_record("later", {})])
    async with opened(tmp_path) as catalog:
        assert len(catalog) == 4


async def test_a_full_disk_is_named_at_start(tmp_path):
    for _ in ("a new store", "an existing one"):
        with room_for(0), pytest.raises(DiskFull, match="is full"):
            await SqliteStore.open(tmp_path)
        await (await SqliteStore.open(tmp_path)).close()


async def test_a_file_is_no_data_directory():
    with pytest.raises(StoreError, match="Not a directory"):
        await SqliteStore.open(Path(__file__))


async def test_index_definitions_are_replaced_whole_and_keep_all_their_bits(tmp_path):
    last = [Definition("é", (2**64 - 1, 2**63), "{}"), Definition("deleted", (1, 0), "")]
    store = await SqliteStore.open(tmp_path)
    await store.save_definitions([Definition("earlier", (1, 1), "{}")])
    await store.save_definitions(last)
    await store.close()
    store = await SqliteStore.open(tmp_path)
    assert set(await store.definitions()) == set(last)
    await store.close()
