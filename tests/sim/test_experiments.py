"""The search experiments, at sizes that take moments. Virtual time is exact, so it is asserted."""

import asyncio
import json

import pytest

from peer.search.request import FingerProbe, HostsProbe
from peer.sim.loop import PROCESS, Deadlock, simulate
from peer.sim.search import Bench, Trial
from tests.processes import ringseek
from tests.simulated import simulated


@pytest.mark.parametrize("arity", [2, 5, 16])
@simulated
async def test_a_broadcast_is_one_query_and_one_acknowledgement_a_peer(arity):
    bench = await Bench.build(500, arity, seed=1)
    figures = await bench.measure(Trial(rate=0, strategy="broadcast"), runs=2)
    assert (figures.query_messages, figures.all_messages) == (499, 998)
    assert (figures.duplicates, figures.success) == (0, 1)


@simulated
async def test_dynamic_stays_near_the_floor_and_beats_the_papers():
    ours = await (await Bench.build(4000, 16, seed=1)).measure(Trial(rate=0.08), runs=10)
    trial = Trial(rate=0.08, strategy="dq-dht", probe=FingerProbe(8, 4))
    theirs = await (await Bench.build(4000, 2, seed=1)).measure(trial, runs=10)
    assert ours.query_messages < 1.2 * 100 / 0.08
    assert ours.time < 0.9 * theirs.time
    assert (ours.success, theirs.success, ours.duplicates, theirs.duplicates) == (1, 1, 0, 0)


@pytest.mark.parametrize(
    "peers, ring, trial, most_messages",
    [
        (12, {}, Trial(rate=0.5, want=1), 2),
        (1000, {}, Trial(rate=0.2, want=3), 30),
        (1000, {"per_peer": 50}, Trial(rate=10, want=100), 40),
        (1000, {}, Trial(rate=0.05, want=10, arc=0.1), 600),
        (1000, {"jitter": 0.7}, Trial(rate=0.1, want=10), 170),
    ],
    ids=["a dozen peers", "a small want", "many on one peer", "bunched", "uneven delays"],
)
@simulated
async def test_dynamic_does_well_where_the_papers_did_not_look(peers, ring, trial, most_messages):
    figures = await (await Bench.build(peers, 16, seed=1, **ring)).measure(trial, runs=30)
    assert figures.query_messages <= most_messages
    assert (figures.duplicates, figures.success) == (0, 1)


async def test_the_command_prints_the_same_figures_for_the_same_seed():
    command = ["sim", "search", "--peers=300", "--rate=0.1", "--want=5", "--runs=5", "--json"]
    command += ["--strategy=dq-dht", "--probe-hosts=20", "--estimate-hosts=10"]
    first, second = await ringseek(*command), await ringseek(*command)
    assert first == second
    assert list(json.loads(first.out)) == [
        "query_messages",
        "all_messages",
        "time",
        "duplicates",
        "success",
    ]


@pytest.mark.parametrize(
    "flags, advice",
    [
        (["--probe-finger=3", "--probe-levels=1"], "only with --strategy dq-dht"),
        (["--strategy=dq-dht", "--probe-finger=3"], "--probe-levels"),
        (["--rate=5"], "1% is written 0.01"),
    ],
)
async def test_bad_flags_get_one_line(flags, advice):
    ran = await ringseek("sim", "search", *flags)
    assert ran.status == 2 and advice in ran.err and ran.err.count("\n") == 1


@simulated
async def test_timers_that_are_due_together_keep_their_order():
    loop, order = asyncio.get_running_loop(), []
    for n in range(20):
        loop.call_at(3600, order.append, n)
    await asyncio.sleep(7200)
    assert (order, loop.time()) == (list(range(20)), 7200)


@simulated
async def test_a_frozen_process_sees_its_timers_fire_late():
    loop = asyncio.get_running_loop()

    async def sleeper():
        PROCESS.set("sleeper")
        await asyncio.sleep(1)
        return loop.time()

    task = asyncio.create_task(sleeper())
    await asyncio.sleep(0.5)
    loop.freeze("sleeper")
    loop.call_at(9, loop.thaw, "sleeper")
    assert await task == 9


def test_waiting_for_nothing_is_an_error():
    with pytest.raises(Deadlock):
        simulate(asyncio.Event().wait())


@pytest.mark.parametrize("probe", [HostsProbe(150, 100), FingerProbe(99, 99)])
@simulated
async def test_dq_dht_waits_for_the_last_level_of_a_probe_that_is_not_a_whole_number_deep(probe):
    """Subtrees of 188 peers are 1.9 deep, and most of their peers are on the second level."""
    bench = await Bench.build(3000, 16, seed=1)
    figures = await bench.measure(Trial(rate=0.4, strategy="dq-dht", probe=probe), runs=10)
    assert figures.query_messages < 3 * 100 / 0.4
