"""The store of a real peer: one SQLite file, used from one thread of its own."""

import asyncio
import contextlib
import os
import random
import sqlite3
import zlib
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Final, Self, TypeVar

from peer.resources import datadir, schema
from peer.resources.record import restore_record
from peer.resources.store import Change, DiskFull, Row, StoreError, next_life
from protocol.charter import Definition
from protocol.contact import Contact, format_id

T = TypeVar("T")

FILE_NAME: Final = "ringseek.db"
_BATCH_ROWS: Final = 2000


class SqliteStore:
    """Made by `await SqliteStore.open(data_dir)`. See `Store` for what the methods promise."""

    _db: sqlite3.Connection

    def __init__(self, data_dir: Path) -> None:
        self._path = data_dir / FILE_NAME
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="store")
        self._held = contextlib.ExitStack()
        self._closing: asyncio.Future[None] | None = None

    @classmethod
    async def open(cls, data_dir: Path) -> Self:
        store = cls(data_dir)
        try:
            await store._run(store._open)
        except BaseException:
            await store.close()
            raise
        return store

    async def close(self) -> None:
        if self._closing is None:
            self._closing = asyncio.wrap_future(self._thread.submit(self._held.close))
            self._thread.shutdown(wait=False)
        await asyncio.shield(self._closing)

    async def rows(self) -> AsyncIterator[Sequence[Row]]:
        after = ""
        while batch := await self._run(partial(self._read_rows, after)):
            after = batch[-1].record.id
            yield batch

    async def sources(self) -> dict[str, bytes]:
        return await self._run(lambda: dict(self._db.execute("SELECT name, digest FROM sources")))

    async def write(self, change: Change) -> None:
        await self._run(partial(self._write, change))

    async def begin_life(self, rng: random.Random) -> tuple[int, int]:
        # Drawn here, needed or not, because the generator belongs to the loop's thread.
        return await self._run(partial(self._begin_life, rng.getrandbits(64), next_life(rng)))

    async def known_peers(self) -> list[Contact]:
        return await self._run(self._read_known_peers)

    async def save_known_peers(self, contacts: Sequence[Contact]) -> None:
        await self._run(partial(self._write_known_peers, tuple(contacts)))

    async def definitions(self) -> list[Definition]:
        return await self._run(self._read_definitions)

    async def save_definitions(self, definitions: Sequence[Definition]) -> None:
        await self._run(partial(self._write_definitions, tuple(definitions)))

    async def _run(self, work: Callable[[], T]) -> T:
        if self._closing is not None:
            raise StoreError(f"the store {self._path} is closed")
        return await asyncio.wrap_future(self._thread.submit(self._attempt, work))

    # Everything below runs on the store's thread.

    def _attempt(self, work: Callable[[], T]) -> T:
        try:
            return work()
        except (sqlite3.Error, OSError) as error:
            raise self._explain(error) from error

    def _explain(self, error: sqlite3.Error | OSError) -> StoreError:
        data_dir = self._path.parent
        if isinstance(error, OSError):
            cause, full = error.strerror, error.errno in datadir.NO_ROOM
        else:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                return schema.damaged(self._path, error)
            # SQLite reports a quota, or no room for its shared memory, as a mere I/O error.
            unclear = code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
            full = code == sqlite3.SQLITE_FULL or (unclear and datadir.out_of_room(data_dir))
            cause = str(error)
        if full:
            return DiskFull(f"the disk that holds {data_dir} is full; free some space")
        return StoreError(f"cannot use the store {self._path}: {cause}")

    def _open(self) -> None:
        self._held.callback(os.close, datadir.lock(self._path.parent))
        self._db = schema.connect(self._path)
        self._held.callback(self._db.close)

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN IMMEDIATE")
        try:
            with self._db:
                yield
        except sqlite3.OperationalError as error:
            failure = self._explain(error)  # Now, while the disk is still as full as it was.
            if isinstance(failure, DiskFull):
                # The failed write has left a long journal. Give that room back.
                with contextlib.suppress(sqlite3.Error):
                    self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            raise failure from error

    def _read_rows(self, after: str) -> list[Row]:
        found = self._db.execute(
            "SELECT json, source, expires_at FROM resources WHERE id > ? ORDER BY id LIMIT ?",
            (after, _BATCH_ROWS),
        )
        return [Row(restore_record(data), source, expires_at) for data, source, expires_at in found]

    def _write(self, change: Change) -> None:
        with self._transaction():
            self._db.executemany(
                "DELETE FROM resources WHERE id = ?",
                ((id,) for id, row in change.rows.items() if row is None),
            )
            self._db.executemany(
                "REPLACE INTO resources VALUES (?, ?, ?, ?, ?)",
                (
                    (record.id, record.json, zlib.crc32(record.json), source, expires_at)
                    for record, source, expires_at in filter(None, change.rows.values())
                ),
            )
            for name, digest in change.sources.items():
                if digest is None:
                    self._db.execute("DELETE FROM sources WHERE name = ?", (name,))
                else:
                    self._db.execute("REPLACE INTO sources VALUES (?, ?)", (name, digest))

    def _begin_life(self, fresh_id: int, step: int) -> tuple[int, int]:
        with self._transaction():
            if not self._db.execute(
                "UPDATE identity SET incarnation = incarnation + ?", (step,)
            ).rowcount:
                self._db.execute("INSERT INTO identity VALUES (?, 1)", (format_id(fresh_id),))
            id, incarnation = self._db.execute("SELECT id, incarnation FROM identity").fetchone()
        return int(id, 16), incarnation

    def _read_definitions(self) -> list[Definition]:
        found = self._db.execute("SELECT name, counter, tie_break, spec FROM indexes ORDER BY name")
        return [Definition(name, (int(n), int(tie)), spec) for name, n, tie, spec in found]

    def _write_definitions(self, definitions: Sequence[Definition]) -> None:
        with self._transaction():
            self._db.execute("DELETE FROM indexes")
            self._db.executemany(
                "INSERT INTO indexes VALUES (?, ?, ?, ?)",
                [(name, str(n), str(tie), spec) for name, (n, tie), spec in definitions],
            )

    def _read_known_peers(self) -> list[Contact]:
        found = self._db.execute(
            "SELECT id, incarnation, address, name FROM known_peers ORDER BY rowid"
        )
        return [Contact(int(id, 16), int(life), address, name) for id, life, address, name in found]

    def _write_known_peers(self, contacts: Sequence[Contact]) -> None:
        with self._transaction():
            self._db.execute("DELETE FROM known_peers")
            self._db.executemany(
                "INSERT INTO known_peers VALUES (?, ?, ?, ?)",
                [(format_id(id), str(life), address, name) for id, life, address, name in contacts],
            )
