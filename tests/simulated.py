"""Helpers for tests that run whole peers in virtual time, where waiting costs nothing."""

import functools
import json
import random

from peer.resources.record import make_record
from peer.search.request import SearchRequest
from peer.sim.fleet import Fleet
from peer.sim.loop import simulate
from peer.tuning import Tuning
from protocol.query import Question


def simulated(test):
    """Run an async test on the virtual loop."""

    def run(*args, **kwargs):
        return simulate(test(*args, **kwargs))

    return functools.wraps(test)(run)


async def settled_fleet(count, seed=0, **tuning):
    """One ring, with the resource `{"id": "me", "n": N}` on the peer `pN`."""
    fleet = Fleet(random.Random(seed), Tuning(**tuning))
    for n, process in enumerate(await fleet.grow(count)):
        await put(process, "me", n=n)
    await settle(fleet)
    return fleet


async def settle(fleet, within_s=60):
    await fleet.until(fleet.flaw, within_s)


async def put(holder, id, **attributes):
    await getattr(holder, "node", holder).catalog.put([make_record(id, attributes)])


class Asked:
    def __init__(self, results, outcome):
        self.results, self.outcome = results, outcome
        self.documents = [json.loads(result.json) for result in results]
        self.owners = sorted(result.owner.name for result in results)
        self.unreachable = sorted(peer.name for peer in outcome.unreachable)

    def __getattr__(self, name):
        return getattr(self.outcome.log if hasattr(self.outcome.log, name) else self.outcome, name)


async def ask(asker, where=None, select=None, question=(), **fields):
    """`asker` is a simulated process, or a node of any kind. `question` has its other fields."""
    encoded = Question.from_text(where, select).model_copy(update=dict(question)).encode()
    request = SearchRequest(question=encoded, **fields)

    async def run(node):
        async with node.search(request) as answer:
            results = [result async for some in answer for result in some]
        return Asked(results, answer.outcome)

    return await (asker.run(run(asker.node)) if hasattr(asker, "node") else run(asker))


def names(processes):
    return sorted(process.machine.name for process in processes)


def isolate(fleet, processes):
    """Cut these off from the rest. Returns the function that heals the cut."""
    hosts = {process.transport.host for process in processes}

    def cut(source, target):
        return (source in hosts) != (target in hosts)

    fleet.network.cuts.append(cut)
    return lambda: fleet.network.cuts.remove(cut)


def evictions(fleet):
    return sum(process.node.counters.evictions for process in fleet.processes)
