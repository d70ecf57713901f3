"""The data directory itself: who holds it, and whether its disk has room."""

import contextlib
import errno
import fcntl
import os
import tempfile
from pathlib import Path
from typing import Final

from peer.resources.store import StoreError

NO_ROOM: Final = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def lock(data_dir: Path) -> int:
    """Create `data_dir` if need be, and hold it until the returned descriptor is closed.

    The kernel drops the lock with the process, however that ends, so it is never stale.
    """
    if not data_dir.exists():
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        sync(data_dir.parent)
    descriptor = os.open(data_dir / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        pid = os.read(descriptor, 32).strip()
        os.close(descriptor)
        holder = f"process {int(pid)}" if pid.isdigit() else "another process"
        raise StoreError(
            f"the data directory {data_dir} is in use by {holder}; "
            "give each peer its own --data-dir"
        ) from None
    except OSError:
        os.close(descriptor)
        raise
    with contextlib.suppress(OSError):  # The pid only improves the message above.
        os.ftruncate(descriptor, 0)
        os.write(descriptor, b"%d\n" % os.getpid())
    return descriptor


def sync(path: Path) -> None:
    """Flush a file, or the names in a directory."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def out_of_room(data_dir: Path) -> bool:
    """Whether the largest file here cannot grow, be it for the disk, a quota or a size limit."""
    try:
        largest = max((file.stat().st_size for file in data_dir.iterdir()), default=0)
        with tempfile.TemporaryFile(dir=data_dir) as probe:
            probe.seek(largest)
            probe.write(bytes(64 * 1024))
    except OSError as error:
        return error.errno in NO_ROOM
    return False
