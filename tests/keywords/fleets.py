"""Helpers for simulated fleets whose keyword index matters."""

import asyncio

from peer.index.shelf import Shelf
from peer.resources.record import make_record
from tests.simulated import ask, settled_fleet


def unconfirmed(fleet):
    registries = [process.node.indexes.registry for process in fleet.processes]
    charter = registries[0].current
    warm = charter.terms and all(registry.trusted() == charter for registry in registries)
    return fleet.flaw() or (None if warm else "the charter is not confirmed")


async def indexed_fleet(count, **tuning):
    fleet = await settled_fleet(count, **tuning)
    await fleet.until(lambda: unconfirmed(fleet), 5)
    return fleet


async def write(process, documents, ttl_s=None):
    """Returns whether the write was indexed."""
    records = [make_record(id, document) for id, document in documents.items()]

    async def put():
        await process.node.catalog.put(records, ttl_s)
        return await process.node.indexes.indexed(records)

    return await process.run(put())


def serials(process, count):
    name = process.machine.name
    return {f"r{n}": {"serial": f"{name}-{n}"} for n in range(count)}


def seated(fleet, keyword):
    return [p for p in fleet.processes if keyword in p.node.keywords.ring_names]


def supers(fleet):
    return [p for p in fleet.processes if p.node.keywords.is_super_node]


def entries(fleet):
    return sum(process.node.keywords.shelf.size for process in fleet.processes)


def note_parcels(monkeypatch):
    """Returns a list that gains the entries of every parcel that arrives."""
    arrived, unpack = [], Shelf.unpack

    def noting(shelf, parcel):
        arrived.extend(parcel.entries)
        unpack(shelf, parcel)

    monkeypatch.setattr(Shelf, "unpack", noting)
    return arrived


def evaluations(fleet):
    return sum(process.node.counters.queries_evaluated for process in fleet.processes)


async def lookup(asker, where, **fields):
    return await ask(asker, where, strategy="keyword", **fields)


async def until_found(fleet, where, owners, within_s):
    """Every answer on the way must be right or incomplete."""
    async with asyncio.timeout(within_s):
        while not (answer := await lookup(fleet.rng.choice(fleet.processes), where)).complete:
            await asyncio.sleep(0.1)
    assert answer.owners == owners
