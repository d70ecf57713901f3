"""`ringseek sample`: a made-up fleet to try queries on. None of these machines exists."""

import json
import random
from collections.abc import Iterator
from typing import Any, Final, NamedTuple

import click

_GIB: Final = 1 << 30
_TB: Final = 10**12
_GBPS: Final = 10**9

SITES: Final = (
    ("amsterdam", "europe"),
    ("chicago", "americas"),
    ("tokyo", "asia"),
    ("dublin", "europe"),
    ("montreal", "americas"),
    ("singapore", "asia"),
    ("helsinki", "europe"),
    ("santiago", "americas"),
    ("mumbai", "asia"),
    ("madrid", "europe"),
    ("nairobi", "africa"),
    ("sydney", "oceania"),
)


class _Rack(NamedTuple):
    """Machines are bought by the rack, so those of one rack are alike."""

    role: str
    how_many: tuple[int, int]
    cores: tuple[int, ...]
    gib_per_core: int
    disk_tb: int
    gbps: int
    tags: tuple[str, ...]
    arch: str = "x86_64"
    gpus: tuple[tuple[str, int], ...] = ()
    """The models that it may have, each with its memory in GiB."""


_RACKS: Final = (
    _Rack("web", (4, 9), (4, 8, 16), 2, 1, 10, ("ssd", "public")),
    _Rack("compute", (4, 10), (32, 48, 64, 128), 4, 2, 100, ("ssd", "batch")),
    _Rack("arm", (0, 5), (64, 80), 2, 1, 25, ("ssd", "batch"), arch="aarch64"),
    _Rack("db", (1, 3), (16, 32), 16, 8, 25, ("nvme",)),
    _Rack("store", (1, 4), (8, 16), 8, 192, 25, ("hdd", "backup")),
    _Rack("infer", (0, 3), (16, 24), 4, 2, 25, ("gpu", "ssd"), gpus=(("T4", 16), ("L4", 24))),
    _Rack("train", (1, 3), (32, 64), 16, 8, 200, ("gpu", "nvme"), gpus=(("A100", 80),)),
    _Rack("pod", (0, 1), (96,), 16, 16, 400, ("gpu", "nvme"), gpus=(("H100", 80),)),
)
_SYSTEMS: Final = ("debian-12", "debian-13", "ubuntu-24.04", "rocky-9")
_SERVICES: Final = (
    ("postgres", "db", 5432, ("15.8", "16.4", "17.2")),
    ("redis", "db", 6379, ("7.2.5", "7.4.1")),
    ("nginx", "web", 443, ("1.26.2", "1.27.3")),
    ("minio", "store", 9000, ("2024.11",)),
    ("slurm", "compute", 6817, ("23.11", "24.05")),
    ("triton", "train", 8001, ("2.51",)),
)


def site_name(number: int) -> str:
    """Sites count from 1. After the last, the names come round again with a suffix."""
    lap, index = divmod(number - 1, len(SITES))
    return SITES[index][0] + (f"-{lap + 1}" if lap else "")


def site_resources(number: int) -> Iterator[dict[str, Any]]:
    """The same resources every time, whichever other sites are asked for."""
    rng = random.Random(number)
    site = site_name(number)
    place = {"site": site, "region": SITES[(number - 1) % len(SITES)][1], "sample": True}
    for rack in _RACKS:
        hardware = _hardware(rack, rng)
        for position in range(1, rng.randint(*rack.how_many) + 1):
            yield {
                "id": f"{rack.role}-{position}.{site}.example",
                "kind": "machine",
                **hardware,
                "state": rng.choices(("idle", "busy", "maintenance"), (8, 11, 1))[0],
                **place,
            }
    for service, role, port, versions in _SERVICES:
        yield {
            "id": f"{service}.{site}.example",
            "kind": "service",
            "service": service,
            "version": rng.choice(versions),
            "address": f"{role}-1.{site}.example:{port}",
            "healthy": rng.random() < 0.9,
            "tags": [rng.choice(("production", "production", "staging"))],
            **place,
        }


def _hardware(rack: _Rack, rng: random.Random) -> dict[str, Any]:
    cores = rng.choice(rack.cores)
    hardware: dict[str, Any] = {
        "cores": cores,
        "memory": cores * rack.gib_per_core * _GIB,
        "disk": rack.disk_tb * _TB,
        "network": rack.gbps * _GBPS,
        "arch": rack.arch,
        "os": rng.choice(_SYSTEMS),
        "tags": list(rack.tags),
    }
    if rack.gpus:
        model, gib = rng.choice(rack.gpus)
        hardware["gpu"] = {"model": model, "count": rng.choice((2, 4, 8)), "memory": gib * _GIB}
    return hardware


def site_lines(number: int) -> str:
    return "".join(json.dumps(resource) + "\n" for resource in site_resources(number))


@click.command()
@click.option(
    "--site",
    metavar="N",
    type=click.IntRange(min=1),
    help=f"Only this site. Any number gives one.  [default: 1 to {len(SITES)}]",
)
def sample(site: int | None) -> None:
    """Print a made-up fleet as JSON Lines.

    \b
    ringseek sample --site 3 | ringseek load -
    """
    for number in range(1, len(SITES) + 1) if site is None else [site]:
        click.echo(site_lines(number), nl=False)
