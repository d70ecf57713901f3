"""Real `ringseek run` processes on loopback, for tests that need a real kill or a real disk.

Enter a `Fleet`, `start` some peers, do them harm, and wait until the ring is `whole` again.
"""

import asyncio
import inspect
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import aiohttp

from ringseek import Client, RingseekError

CHECKOUT = Path(__file__).resolve().parents[1]
RINGSEEK = (sys.executable, "-P", "-m", "peer")
PATIENCE_S = 60


def environment(**variables):
    """Ours, without the developer's own Ringseek settings, and running this checkout's code."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("RINGSEEK_")}
    return inherited | {"PYTHONPATH": str(CHECKOUT)} | variables


async def until(condition, what="the condition", timeout_s=PATIENCE_S):
    """Poll a plain or async `condition` until its value is true, and return that."""
    deadline = asyncio.get_running_loop().time() + timeout_s
    while True:
        value = condition()
        if inspect.isawaitable(value):
            value = await value
        if value:
            return value
        assert asyncio.get_running_loop().time() < deadline, f"gave up waiting for {what}"
        await asyncio.sleep(0.03)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def has_ipv6_loopback():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


class Ran(NamedTuple):
    status: int
    out: str
    err: str


async def ringseek(*arguments, stdin="", **variables):
    """Run one command to its end."""
    done = await asyncio.to_thread(
        subprocess.run,
        [*RINGSEEK, *map(str, arguments)],
        input=stdin,
        capture_output=True,
        text=True,
        env=environment(**variables),
        timeout=PATIENCE_S,
    )
    return Ran(done.returncode, done.stdout, done.stderr)


class Peer:
    """One identity and data directory, through any number of lives."""

    def __init__(self, name, directory, flags, variables):
        self.name = name
        self.data_dir = directory / name
        self.log = directory / f"{name}.log"
        self.flags = [str(flag) for flag in flags]
        self.variables = variables
        self.process = self.client = None
        self.id = self.address = self.url = None

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    def spawn(self, *flags):
        """Start a life, on new ports unless the flags say otherwise."""
        command = [*RINGSEEK, "run", "--stop-with-stdin", "--listen=127.0.0.1:0"]
        command += ["--api=127.0.0.1:0", f"--name={self.name}", f"--data-dir={self.data_dir}"]
        self._earlier_events = len(self.events())
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [*command, *self.flags, *flags],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=environment(**self.variables),
            )

    async def listening(self):
        """Wait for this life's `listening` event, and return it."""

        def announced():
            assert self.running, f"{self.name} ended:\n{self.log.read_text()}"
            events = self.events()[self._earlier_events :]
            return next((event for event in events if event["event"] == "listening"), None)

        event = await until(announced, f"{self.name} to listen")
        self.id, self.address, self.url = event["id"], event["advertise"], f"http://{event['api']}"
        self.client = Client(self.url, token="")
        return event

    def events(self):
        """The JSON lines that it has logged, in all its lives."""
        lines = self.log.read_text().splitlines(keepends=True) if self.log.exists() else []
        return [json.loads(line) for line in lines if line[0] == "{" and line[-1] == "\n"]

    def send_signal(self, number):
        self.process.send_signal(number)

    async def ended(self):
        """Wait for the process to end, and return its exit status."""
        await until(lambda: not self.running, f"{self.name} to end")
        self.process.stdin.close()
        if self.client is not None:
            await self.client.close()
        return self.process.returncode

    async def kill(self):
        self.send_signal(signal.SIGKILL)
        await self.ended()

    async def stop(self, number=signal.SIGTERM):
        self.send_signal(number)
        return await self.ended()

    async def restart(self, *flags):
        """Start its next life. The last must have ended."""
        assert not self.running
        self.spawn(*flags)
        await self.listening()

    async def http(self, method, path, **options):
        """For what `client` cannot say. Returns the status and the parsed body."""
        async with aiohttp.request(method, self.url + path, **options) as response:
            return response.status, await response.json()

    async def metrics(self):
        async with aiohttp.request("GET", f"{self.url}/metrics") as response:
            return await response.text()


class Fleet:
    """Kills its peers on the way out, and fails if any of them logged a bug."""

    def __init__(self, directory):
        self.directory = directory
        self.peers = []

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        await asyncio.gather(*(peer.kill() for peer in self.peers))
        for peer in self.peers:
            log = peer.log.read_text()
            assert "Traceback" not in log and "unexpected error" not in log, f"{peer.name}:\n{log}"

    @property
    def living(self):
        return [peer for peer in self.peers if peer.running]

    def spawn(self, *flags, name=None, **variables):
        """One process with exactly these flags and variables. It waits for nothing."""
        peer = Peer(name or f"peer-{len(self.peers)}", self.directory, flags, variables)
        peer.spawn()
        self.peers.append(peer)
        return peer

    async def start(self, count, *flags, each=lambda index: ()):
        """Add `count` peers at once, and wait for one whole ring. `each` gives one's own flags."""
        started = []
        if not self.living:
            started.append(self.spawn(*flags, *each(0)))
            await started[0].listening()
        seed = f"--join={self.living[0].address}"
        joiners = [self.spawn(seed, *flags, *each(index)) for index in range(len(started), count)]
        for peer in joiners:
            await peer.listening()
        await self.whole()
        return started + joiners

    async def whole(self, timeout_s=PATIENCE_S):
        """Wait until each living peer gives a complete list of exactly the living peers."""

        async def agreed():
            living = self.living
            for peer in living:
                try:
                    answer = await peer.client.members()
                except RingseekError:
                    return False
                found = sorted(member["id"] for member in answer["members"])
                if not answer["complete"] or found != sorted(peer.id for peer in living):
                    return False
            return True

        await until(agreed, "a whole ring", timeout_s)
