"""Ringseek's side of the rivals' benchmark, on a few peers: it runs, and its checks can fail."""

import random
import signal
from contextlib import AsyncExitStack

import pytest

from scripts.bench.rivals import work
from scripts.bench.rivals.contender import WrongAnswer
from scripts.bench.rivals.ringseek import Ringseek
from tests.processes import until


async def test_the_work_is_done_and_a_wrong_answer_would_end_it(tmp_path, monkeypatch):
    monkeypatch.setattr(work, "VALUES", 8)
    rng, living = random.Random(0), [0, 1, 2, 3]
    async with AsyncExitStack() as stack:
        ringseek = await Ringseek.start(stack, tmp_path, len(living))
        for asker in living:
            await until(lambda asker=asker: ringseek.knows_survivors(asker, living))
        lookups = await work.fresh_lookups(ringseek, len(living), rng)
        assert len({value for *_, value in lookups}) == 8
        await work.many_at_once(ringseek, lookups)
        await work.ask_all(ringseek, living)

        asker, _, value = lookups[0]
        with pytest.raises(WrongAnswer, match=value):
            await ringseek.look_up(asker, asker, value)
        with pytest.raises(WrongAnswer, match="a complete answer"):
            await ringseek.knows_survivors(asker, living[1:])

        await work.lose_a_quarter(ringseek, living, signal.SIGKILL, rng)
        assert len(living) == 3
        with pytest.raises(WrongAnswer, match="asking all"):
            await ringseek.ask_all(living[0])
