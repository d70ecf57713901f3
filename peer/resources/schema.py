"""The format of the store's file: how one is made, checked and brought up to date."""

import sqlite3
import zlib
from contextlib import closing
from pathlib import Path
from typing import Final

from peer.resources import datadir
from peer.resources.store import StoreError

APPLICATION_ID: Final = int.from_bytes(b"RgSk")

# Entry n takes a file from version n to n + 1. Append to this; never edit a released entry.
# Peer ids are hexadecimal text because SQLite's integers are signed.
MIGRATIONS: Final = (
    f"""
    PRAGMA application_id = {APPLICATION_ID};
    CREATE TABLE identity (id TEXT NOT NULL, incarnation INTEGER NOT NULL);
    CREATE TABLE resources (
        id TEXT NOT NULL PRIMARY KEY,
        json BLOB NOT NULL,
        crc32 INTEGER NOT NULL,
        source TEXT,
        expires_at REAL
    );
    CREATE TABLE sources (name TEXT NOT NULL PRIMARY KEY, digest BLOB NOT NULL);
    CREATE TABLE indexes (
        name TEXT NOT NULL PRIMARY KEY, counter TEXT NOT NULL, tie_break TEXT NOT NULL,
        spec TEXT NOT NULL
    );
    CREATE TABLE known_peers (
        id TEXT NOT NULL, incarnation TEXT NOT NULL, address TEXT NOT NULL, name TEXT NOT NULL
    );
    """,
)

_JOURNAL_KEPT_BYTES: Final = 16 << 20


def connect(path: Path) -> sqlite3.Connection:
    """Open the store at `path`, or a new one. The caller holds the directory's lock."""
    if not path.exists():
        _create(path)
    _inspect(path)
    db = sqlite3.connect(path, isolation_level=None)
    try:
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA fullfsync = ON")  # On macOS a plain fsync stops at the drive's cache.
        db.execute(f"PRAGMA journal_size_limit = {_JOURNAL_KEPT_BYTES}")
        _migrate(db)
    except BaseException:
        db.close()
        raise
    return db


def damaged(path: Path, cause: object) -> StoreError:
    return StoreError(
        f"the store {path} is damaged ({cause}) and was left as it is; "
        "restore a backup, or move the directory away to start afresh"
    )


def _create(path: Path) -> None:
    """Build the file aside and rename it, so that a half-made store never passes for damage."""
    if Path(f"{path}-wal").exists():
        raise damaged(path, "its journal is there but the file is missing")
    new = Path(f"{path}.new")
    new.unlink(missing_ok=True)
    new.touch(mode=0o600)
    with closing(sqlite3.connect(new, isolation_level=None)) as db:
        db.execute("PRAGMA journal_mode = MEMORY")
        _migrate(db)
        db.execute("PRAGMA journal_mode = WAL")
    datadir.sync(new)
    new.rename(path)
    datadir.sync(path.parent)


def _inspect(path: Path) -> None:
    """Refuse a file that is not ours, too new or unsound, before anything could write to it."""
    with path.open("rb") as file:
        header = file.read(100)
    if len(header) < 100:
        raise damaged(path, "it is cut short")
    if not header.startswith(b"SQLite format 3\0"):
        raise damaged(path, "it is not an SQLite database")
    if int.from_bytes(header[68:72]) != APPLICATION_ID:
        raise StoreError(f"{path} is not a Ringseek store, and was left as it is")
    # Read-only, because merely closing a writable connection folds the journal into the file.
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as db:
        if (version := _version(db)) > len(MIGRATIONS):
            raise StoreError(
                f"the store {path} is from a newer Ringseek (format {version}; this one reads "
                f"up to {len(MIGRATIONS)}) and was left as it is; upgrade Ringseek"
            )
        (verdict,) = db.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise damaged(path, verdict.splitlines()[-1])
        # SQLite checks its own structure, but would not notice a flipped bit inside a value.
        for id, data, crc32 in db.execute("SELECT id, json, crc32 FROM resources"):
            if not isinstance(data, bytes) or zlib.crc32(data) != crc32:
                raise damaged(path, f"the resource {id!r} fails its checksum")


def _migrate(db: sqlite3.Connection) -> None:
    for old in range(_version(db), len(MIGRATIONS)):
        db.executescript(f"BEGIN; {MIGRATIONS[old]}; PRAGMA user_version = {old + 1}; COMMIT")


def _version(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])
