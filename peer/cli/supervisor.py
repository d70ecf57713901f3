"""Starting a local cluster, showing it to the user, and stopping it."""

import asyncio
import json
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from shlex import quote
from shutil import which
from typing import Final

import click

from peer.cli.child import Addresses, Child, PeerPlan
from peer.cli.output import counted, harmless, table_lines, warn
from peer.cli.query import summary_of
from peer.cli.results import print_results
from ringseek import DEFAULT_URL, Client, IndexDefinition, Members, RingseekError

_STARTING_POLL_S: Final = 0.05
_RUNNING_POLL_S: Final = 0.25
_START_TIMEOUT_S: Final = 60.0
_START_TIMEOUT_PER_PEER_S: Final = 2.0
_STOP_TIMEOUT_S: Final = 15.0

_SAMPLE_QUERY: Final = "cores >= 32 and gpu.model == A100"
_SAMPLE_PAIR: Final = "id == postgres.tokyo.example"
_SAMPLE_RANGE: Final = "64 <= cores <= 96 and memory >= 512GiB"
_SAMPLE_INDEX: Final[IndexDefinition] = {
    "kind": "range",
    "attributes": [
        {"path": "cores", "min": 1, "max": 2**10, "scale": "log"},
        {"path": "memory", "min": 2**30, "max": 2**44, "scale": "log"},
    ],
}
_SAMPLE_COLUMNS: Final = ("cores", "gpu.model", "gpu.count", "state")


def supervise(plans: Sequence[PeerPlan], *, sample: bool) -> None:
    asyncio.run(_supervise(plans, sample))


async def _supervise(plans: Sequence[PeerPlan], sample: bool) -> None:
    children: list[Child] = []
    running = asyncio.create_task(_run(plans, children, sample))
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        # What nohup has told us to ignore stays ignored.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            asyncio.get_running_loop().add_signal_handler(number, running.cancel)
    try:
        with suppress(asyncio.CancelledError):
            await running
    finally:
        for child in children:
            child.ask_to_stop()
        deadline = time.monotonic() + _STOP_TIMEOUT_S
        for child in children:
            child.reap(deadline - time.monotonic())
    with suppress(OSError):  # After SIGHUP there is no terminal to tell.
        click.echo("\nAll peers have stopped.")


async def _run(plans: Sequence[PeerPlan], children: list[Child], sample: bool) -> None:
    """Ends only by being cancelled, or by failing. The caller stops the children either way."""
    click.echo(f"Starting {counted(len(plans), 'peer')} on this machine...")
    patience_s = _START_TIMEOUT_S + _START_TIMEOUT_PER_PEER_S * len(plans)
    try:
        async with asyncio.timeout(patience_s):
            children.append(Child(plans[0], seed=None))
            first = await _listening(children[0])
            children.extend(Child(plan, first.peer) for plan in plans[1:])
            addresses = [await _listening(child) for child in children]
            # Any peer may be asked next, so each must see the whole ring.
            for address in addresses:
                members = await _whole_ring(address.api, children)
            if sample:
                await _index_sample(first.api, children)
        _print_peers(children, addresses, members)
        await _print_first_answer(first.api, sample)
    except TimeoutError:
        raise click.ClickException(f"the peers formed no ring in {patience_s:.0f} s") from None
    except BrokenPipeError:
        raise
    except (OSError, RingseekError) as error:
        raise click.ClickException(f"cannot start the peers: {error}") from None
    _print_suggestions(first.api, children, sample)
    await _watch(children)


async def _listening(child: Child) -> Addresses:
    while (addresses := child.addresses()) is None:
        await _pause_unless_ended([child])
    return addresses


async def _whole_ring(api: str, children: Sequence[Child]) -> Members:
    async with Client(api, token="") as client:
        while True:
            with suppress(RingseekError):
                members = await client.members()
                if members["complete"] and len(members["members"]) >= len(children):
                    return members
            await _pause_unless_ended(children)


async def _index_sample(api: str, children: Sequence[Child]) -> None:
    async with Client(api, token="") as client:
        if await client.index("size") is None:
            await client.define_index("size", _SAMPLE_INDEX)
        while any(index["state"] != "ready" for index in await client.indexes()):
            await _pause_unless_ended(children)


async def _pause_unless_ended(children: Sequence[Child]) -> None:
    for child in children:
        if ending := child.ending():
            # The peer's advice names its own flags, and the user typed ours.
            ending = ending.replace("another --api", "another --api-port")
            ending = ending.replace("another --listen", "another --peer-port")
            raise click.ClickException(f"{child.name} {ending}")
    await asyncio.sleep(_STARTING_POLL_S)


async def _watch(children: Sequence[Child]) -> None:
    """Killing a peer to see what happens is half the point, so it is reported and no more."""
    alive = list(children)
    while alive:
        await asyncio.sleep(_RUNNING_POLL_S)
        for child in list(alive):
            if ending := child.ending():
                alive.remove(child)
                warn(f"{child.name} {ending}; {counted(len(alive), 'peer')} still running")
    raise click.ClickException("every peer has stopped")


def _print_peers(
    children: Sequence[Child], addresses: Sequence[Addresses], members: Members
) -> None:
    held = {member["address"]: member["resources"] for member in members["members"]}
    rows = [
        (child.name, f"http://{at.api}", at.peer, child.process.pid, held.get(at.peer, "-"))
        for child, at in zip(children, addresses, strict=True)
    ]
    click.echo()
    for line in table_lines([("peer", "api", "address", "pid", "resources"), *rows]):
        click.echo(f"  {line}")


async def _print_first_answer(api: str, sample: bool) -> None:
    async with Client(api, token="") as client:
        if sample:
            click.echo(f"\nThe fleet is a made-up sample. Five machines where {_SAMPLE_QUERY}:\n")
            answer = await client.query(_SAMPLE_QUERY, want=5, select=_SAMPLE_COLUMNS)
        else:
            click.echo("\nUp to five of the fleet's resources:\n")
            answer = await client.query(want=5, select=["id"])
    print_results(answer["results"], selected=True, indent="  ")
    click.echo(f"  {summary_of(answer)}")


def _print_suggestions(api: str, children: Sequence[Child], sample: bool) -> None:
    where = _SAMPLE_QUERY if sample else "id == host and cores >= 2"
    by_keyword = {"where": _SAMPLE_PAIR if sample else "id == host", "strategy": "keyword"}
    by_range = [{"where": _SAMPLE_RANGE, "strategy": "range", "want": 5}] if sample else []
    command = "ringseek" if which("ringseek") else _own_command()
    url = "" if f"http://{api}" == DEFAULT_URL else f" --url {api}"
    lines = [
        f"Open http://{api}/ in a browser, or ask any peer from another terminal:",
        "",
        f"  curl {api}/v1/query -d '{json.dumps({'where': where, 'want': 5})}'",
        f"  curl {api}/v1/query -d '{json.dumps(by_keyword)}'",
        *(f"  curl {api}/v1/query -d '{json.dumps(query)}'" for query in by_range),
        f"""  curl -X PUT {api}/v1/resources/my-laptop -d '{{"cores": 8, "tags": ["mine"]}}'""",
        f"  curl {api}/v1/members",
        f"  {command} query 'tags contains mine'{url}",
    ]
    if len(children) > 1:
        last = children[-1]
        lines.append(f"  kill -9 {last.process.pid}    # crash {last.name}, then ask again")
    lines += ["", f"Logs are under {children[0].log.parents[1]}. Ctrl-C stops every peer."]
    click.echo("\n" + "\n".join(map(harmless, lines)))


def _own_command() -> str:
    script = Path(sys.executable).with_name("ringseek")
    return quote(str(script)) if script.exists() else f"{quote(sys.executable)} -m peer"
