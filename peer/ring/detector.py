"""Deciding that a peer is dead.

A peer that misses one ping is only a suspect. We keep trying it, and ask witnesses to try it
too, since the fault may be on our side or on the path between us. One answer acquits it.
"""

import asyncio
import enum
import random
from collections.abc import Callable, Sequence
from typing import Final

from peer.net.endpoint import PING, CallFailed, Endpoint
from peer.net.transport import Trouble
from peer.tasks import Tasks
from peer.tuning import Tuning
from protocol.contact import Contact
from protocol.messages.link import BUSY, Done
from protocol.messages.ring import Verdict, Vouch

_WITNESSES: Final = 3
_MAX_VOUCHING: Final = 256


class Health(enum.Enum):
    ALIVE = enum.auto()
    GONE = enum.auto()
    """Its process has ended, which every peer can see at once."""
    SILENT = enum.auto()
    """It has not answered, which takes each peer its own while to be sure of."""


class Detector:
    def __init__(
        self,
        endpoint: Endpoint,
        witnesses: Callable[[], Sequence[Contact]],
        rng: random.Random,
        tuning: Tuning,
    ) -> None:
        self._endpoint = endpoint
        self._witnesses = witnesses
        self._rng = rng
        self._tuning = tuning
        self._tasks = Tasks()
        self._trials: dict[Contact, asyncio.Task[Health]] = {}
        self._vouching = 0
        self.suspects: dict[Contact, None] = {}
        endpoint.handle(Vouch, self._on_vouch)

    async def close(self) -> None:
        await self._tasks.close()

    def check(self, peer: Contact) -> asyncio.Future[Health]:
        """Start a trial of `peer`, or wait on the one that is running."""
        if peer not in self._trials:
            self._trials[peer] = self._tasks.spawn(self._try(peer), f"check {peer.name}")
        return asyncio.shield(self._trials[peer])

    async def dead_prefix(self, peers: Sequence[Contact]) -> list[Health]:
        """The verdicts on `peers`, up to the first that is alive. All are tried at once."""
        clock, timing = self._endpoint.loop.time, self._endpoint.timing
        trials = [self.check(peer) for peer in peers]
        ended_at: dict[asyncio.Future[Health], float] = {}
        for trial in trials:
            trial.add_done_callback(lambda trial: ended_at.setdefault(trial, clock()))
        verdicts: list[Health] = []
        for trial in trials:
            if (health := await trial) is Health.ALIVE:
                break
            verdicts.append(health)
        # While we waited on one, another may have come back.
        patience_s = timing.patience_s(clock())
        stale = [
            index
            for index, health in enumerate(verdicts)
            if health is Health.SILENT
            and clock() - ended_at.get(trials[index], clock()) > patience_s
        ]
        again = await asyncio.gather(*(self._ping(peers[index], patience_s) for index in stale))
        back = [index for index, health in zip(stale, again, strict=True) if health is Health.ALIVE]
        return verdicts[: min(back, default=len(verdicts))]

    async def _try(self, peer: Contact) -> Health:
        endpoint = self._endpoint
        try:
            health = await self._ping(peer, endpoint.timing.patience_s(endpoint.loop.time()))
            if health is Health.ALIVE:
                return health
            self.suspects[peer] = None
            endpoint.transport.counters.suspicions += 1
            return await self._hear_witnesses(peer)
        finally:
            del self._trials[peer]
            self.suspects.pop(peer, None)

    async def _hear_witnesses(self, peer: Contact) -> Health:
        within_s = min(60.0, self._endpoint.timing.suspicion_s(self._endpoint.loop.time()))
        able = [each for each in self._witnesses() if each not in self.suspects]
        own = self._tasks.spawn(self._ping(peer, within_s), "ping a suspect")
        others = [
            self._tasks.spawn(self._ask(witness, peer, within_s), "ask a witness")
            for witness in self._rng.sample(able, min(len(able), _WITNESSES))
        ]
        pending = {own, *others}
        try:
            while pending:
                _, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
                heard = [task.result() for task in (own, *others) if task.done()]
                if Health.ALIVE in heard:
                    return Health.ALIVE
                if heard.count(Health.GONE) >= 2:
                    return Health.GONE
            health: Health = own.result()
            return health
        finally:
            for task in (own, *others):
                task.cancel()

    async def _ping(self, peer: Contact, within_s: float) -> Health:
        """Keep trying for that long: a connection can break with nobody at fault."""
        clock = self._endpoint.loop.time
        deadline, pause_s = clock() + within_s, 0.0
        while True:
            try:
                allowed_s = max(self._tuning.patience_s, deadline - clock())
                await self._endpoint.call(peer, PING, Done, allowed_s)
                return Health.ALIVE
            except CallFailed as failure:
                if failure.reason is Trouble.GONE:
                    return Health.GONE
                if failure.reason is Trouble.OURS:
                    return Health.ALIVE
                # One more try after a break, however late: we may have been paused ourselves.
                if clock() >= deadline and (pause_s or failure.reason is Trouble.SILENT):
                    return Health.SILENT
            await asyncio.sleep(pause_s)
            pause_s = min(self._tuning.patience_s, 2 * pause_s or self._tuning.retry_s)

    async def _ask(self, witness: Contact, peer: Contact, within_s: float) -> Health | None:
        try:
            verdict = await self._endpoint.long_call(
                witness, Vouch(suspect=peer, within_s=within_s), Verdict, within_s
            )
        except CallFailed:
            return None
        return Health.ALIVE if verdict.alive else Health.GONE if verdict.gone else Health.SILENT

    def _on_vouch(self, sender: Contact, call: int, request: Vouch) -> None:
        async def vouch() -> None:
            try:
                health = await self._ping(request.suspect, request.within_s)
            finally:
                self._vouching -= 1
            verdict = Verdict(alive=health is Health.ALIVE, gone=health is Health.GONE)
            self._endpoint.reply(sender, call, verdict)

        if self._vouching >= _MAX_VOUCHING:
            self._endpoint.refuse(sender, call, BUSY)
        else:
            self._vouching += 1
            self._tasks.spawn(vouch(), "vouch")
