"""What the benchmarks share: a network of their own, gauges of idle processes, and tables."""

import asyncio
import os
import secrets
import statistics
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import psutil

from protocol.limits import MIB


class Idle(NamedTuple):
    """Each is the mean of one process."""

    bytes_per_s: float
    cpu_percent: float
    resident_mib: float


def isolate() -> None:
    """Run this program again in a network namespace that has only loopback.

    Nothing can then reach another host, and the kernel's counters count nobody else's packets.
    """
    if os.environ.get("ISOLATED"):
        return
    shell = ["sh", "-c", 'ip link set lo up && ISOLATED=1 exec "$@"', "sh"]
    os.execvp(
        "unshare",
        ["unshare", "--map-root-user", "--net", *shell, sys.executable, *sys.orig_argv[1:]],
    )


def secret_flag(directory: Path) -> str:
    """It turns on mutual TLS."""
    secret = directory / "secret"
    secret.touch(mode=0o600)
    secret.write_text(secrets.token_hex(32))
    return f"--secret-file={secret}"


def hardware() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.partition(": ")[2] for line in lines if "model name" in line), "unknown")
    return f"{os.cpu_count()} cores ({model}), Python {sys.version.split()[0]}"


def figure(value: float | str | None) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def markdown(titles: Sequence[str], rows: Sequence[Sequence[float | str | None]]) -> str:
    lines = [titles, ["---", *["---:"] * (len(titles) - 1)], *rows]
    return "\n".join(f"| {' | '.join(map(figure, line))} |" for line in lines)


async def watch_idle(pids: Sequence[int], seconds: float) -> Idle:
    sent, cpu_s, began = _ip_bytes_sent(), sum(map(cpu_seconds, pids)), time.monotonic()
    await asyncio.sleep(seconds)
    process_s = (time.monotonic() - began) * len(pids)
    return Idle(
        (_ip_bytes_sent() - sent) / process_s,
        100 * (sum(map(cpu_seconds, pids)) - cpu_s) / process_s,
        statistics.mean(psutil.Process(pid).memory_info().rss for pid in pids) / MIB,
    )


def cpu_seconds(pid: int) -> float:
    """Of all its threads. The clock ticks of /proc/PID/stat are too coarse for an idle process."""
    process_clock = (~pid << 3) | 2  # What clock_getcpuclockid(3) returns, which Python lacks.
    return time.clock_gettime(process_clock)


def _ip_bytes_sent() -> int:
    """With the headers of IP, TCP and UDP, and bare acknowledgements."""
    lines = Path("/proc/net/netstat").read_text().splitlines()
    names, values = (line.split() for line in lines if line.startswith("IpExt:"))
    return int(values[names.index("OutOctets")])
