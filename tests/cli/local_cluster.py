"""A running `ringseek cluster`, known only from what it prints."""

import re
import subprocess
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

import psutil

from tests.processes import RINGSEEK, environment, until


class LocalCluster(NamedTuple):
    process: subprocess.Popen
    printed: str
    urls: dict[str, str]
    children: dict[str, psutil.Process]

    async def all_ended(self):
        await until(lambda: self.process.poll() is not None, "the cluster to end")
        await until(lambda: not any(map(_alive, self.children.values())), "its peers to end")


def _alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def _spawn(command, out, env):
    with out.open("w") as file:
        env = env | {"TMPDIR": str(out.parent)}
        return subprocess.Popen(command, stdout=file, stderr=file, cwd=out.parent, env=env)


@asynccontextmanager
async def local_cluster(directory, *flags, command=RINGSEEK, env=None):
    """Runs in `directory`, which also gets its temporary files and `cluster.out`."""
    out = directory / "cluster.out"
    process = _spawn([*command, "cluster", "--api-port=0", *flags], out, env or environment())
    try:
        await until(lambda: "Ctrl-C" in out.read_text() or process.poll() is not None)
        printed = out.read_text()
        assert process.poll() is None, printed
        rows = re.findall(r"^ +(\S+) +(http://\S+) +\S+ +(\d+)", printed, re.MULTILINE)
        urls = {name: url for name, url, _ in rows}
        children = {name: psutil.Process(int(pid)) for name, _, pid in rows}
        yield LocalCluster(process, printed, urls, children)
    finally:
        process.terminate()
        process.wait()
