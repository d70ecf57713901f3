"""The resource `host`: this machine, so that a peer is useful before anything is loaded."""

import asyncio
import contextlib
import functools
import os
import platform
import shutil
from pathlib import Path
from typing import Any, Final

import psutil

from peer.resources.catalog import Catalog
from peer.resources.detached import run_detached
from peer.resources.record import Record, make_record

HOST_ID: Final = "host"
REFRESH_S: Final = 10.0
DISK_PATIENCE_S: Final = 1.0


async def publish_host_facts(catalog: Catalog, name: str, data_dir: Path) -> None:
    """Keep `host` fresh until cancelled. While the disk hangs, `disk` is left out."""
    disk: asyncio.Future[dict[str, Any]] | None = None
    while True:
        if disk is None or disk.done():  # A hung disk must cost one thread, not one a round.
            disk = run_detached(functools.partial(_disk_facts, data_dir), "host disk")
        await asyncio.wait([disk], timeout=DISK_PATIENCE_S)
        catalog.publish_volatile(_record(name, disk.result() if disk.done() else {}))
        await asyncio.sleep(REFRESH_S)


def host_record(name: str, data_dir: Path) -> Record:
    """This machine now. It waits for the disk that holds `data_dir`."""
    return _record(name, _disk_facts(data_dir))


def _record(name: str, disk_facts: dict[str, Any]) -> Record:
    return make_record(HOST_ID, {"name": name, **_fixed_facts(), **_kernel_facts(), **disk_facts})


@functools.cache
def _fixed_facts() -> dict[str, Any]:
    system = platform.uname()
    facts = {
        "hostname": system.node,
        "os": system.system.lower(),
        "kernel": system.release,
        "architecture": system.machine,
    }
    with contextlib.suppress(OSError):
        release = platform.freedesktop_os_release()
        facts["distribution"] = release["ID"]
        if "VERSION_ID" in release:
            facts["distribution_version"] = release["VERSION_ID"]
    return facts


def _kernel_facts() -> dict[str, Any]:
    """What the kernel answers from memory, which is quick enough to ask on the loop."""
    facts: dict[str, Any] = {}
    # These read /proc, which fails for a moment when file descriptors run out.
    with contextlib.suppress(OSError):
        facts["cores"] = os.cpu_count()
        memory = psutil.virtual_memory()
        facts["memory"] = {"total": memory.total, "available": memory.available}
        one, five, fifteen = (round(load, 2) for load in os.getloadavg())
        facts["load"] = {"avg1": one, "avg5": five, "avg15": fifteen}
    return facts


def _disk_facts(data_dir: Path) -> dict[str, Any]:
    try:
        usage = shutil.disk_usage(data_dir)
    except OSError:
        return {}
    return {"disk": {"total": usage.total, "free": usage.free}}
