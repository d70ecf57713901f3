"""A holder asks a value's only owner on the asker's behalf."""

import pytest

from tests.keywords.fleets import evaluations, indexed_fleet, lookup, supers, write
from tests.simulated import ask, names, simulated


async def cast(documents):
    """A fleet, its holder, and two other peers, of which the first owns these."""
    fleet = await indexed_fleet(8)
    (holder,) = supers(fleet)
    owner, asker, *_ = (each for each in fleet.processes if each is not holder)
    assert await write(owner, documents)
    return fleet, holder, owner, asker


def overhear(process):
    """The names of those who send it queries from now on."""
    senders, endpoint = [], process.node.endpoint
    received = endpoint.received

    def note(sender, call, message):
        if type(message).__name__ == "Query":
            senders.append(sender.name)
        received(sender, call, message)

    endpoint.received = note
    return senders


@pytest.mark.parametrize("fields", [{}, {"want": 1}, {"strategy": "keyword"}])
@simulated
async def test_a_new_value_needs_no_connection_to_its_owner(fields):
    fleet, holder, owner, asker = await cast({"x": {"serial": "s1"}})
    senders, before = overhear(owner), evaluations(fleet)
    answer = await ask(asker, "serial == s1", **fields)
    assert (answer.complete, answer.owners, senders) == (True, names([owner]), names([holder]))
    assert (answer.peers_asked, answer.messages, answer.hops) == (1, 4, 2)
    assert evaluations(fleet) == before + 1


@simulated
async def test_a_value_that_is_asked_again_spares_the_holder_and_is_fresh():
    _, holder, owner, asker = await cast({"x": {"serial": "s1", "load": 1}})
    senders = overhear(owner)
    await lookup(asker, "serial == s1")
    assert await write(owner, {"x": {"serial": "s1", "load": 2}})
    answer = await lookup(asker, "serial == s1")
    assert [document["load"] for document in answer.documents] == [2]
    assert senders == [holder.machine.name, asker.machine.name]


@simulated
async def test_hits_too_many_for_the_holder_are_fetched_by_the_asker():
    _, holder, owner, asker = await cast(
        {f"r{n}": {"rack": "a", "notes": "." * 1000} for n in range(400)}
    )
    senders = overhear(owner)
    answer = await lookup(asker, "rack == a")
    assert answer.complete and len({result.id for result in answer.results}) == 400
    assert len(answer.results) == 400 and senders == [holder.machine.name, asker.machine.name]


@simulated
async def test_an_owner_that_the_holder_cannot_reach_is_asked_directly():
    fleet, holder, owner, asker = await cast({"x": {"serial": "s1"}})
    hosts = {holder.transport.host, owner.transport.host}
    fleet.network.cuts.append(lambda source, target: {source, target} == hosts)
    answer = await lookup(asker, "serial == s1")
    assert (answer.complete, answer.owners) == (True, names([owner]))


@simulated
async def test_an_answer_cut_short_by_want_teaches_the_planner_nothing():
    _, _, _, asker = await cast({f"r{n}": {"rack": "a"} for n in range(5)})
    assert (await ask(asker, "rack == a", want=1)).strategy == "keyword"
    assert not asker.node.planner._experience.density


@pytest.mark.parametrize("timeout_s", [0.2, 2])
@simulated
async def test_a_silent_owner_is_named_and_not_passed_off_as_an_empty_answer(timeout_s):
    fleet, _, owner, asker = await cast({"x": {"serial": "s1"}})
    fleet.network.cuts.append(lambda *ends: owner.transport.host in ends)
    answer = await lookup(asker, "serial == s1", timeout_s=timeout_s)
    assert not answer.complete and [gap.peer.name for gap in answer.gaps] == names([owner])
