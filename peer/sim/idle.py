"""What a peer knows and sends while nobody asks anything.

The main ring's tables are installed. Then each peer is started as the daemon starts it, so DK and
the indexes form by themselves, and whatever is periodic runs.
"""

import asyncio
import math
import random
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Final

from peer.node import Node
from peer.resources.record import Record, make_record
from peer.sim.converged import converged_ring
from peer.sim.ideal import IdealNetwork
from peer.sim.indexed import HOP_S, IndexedFleet
from peer.sim.invariants import flaw_in_kautz, flaw_in_trees
from peer.sim.loop import until
from peer.tuning import Tuning
from protocol.address import PEER_PORT, Address
from protocol.axes import Axis
from protocol.contact import Contact
from protocol.messages.base import Message
from protocol.messages.framing import encode_frame
from protocol.ranges import range_spec

PERIOD_S: Final = round(Tuning().sweep_s[1])
"""The longest that does not grow with the fleet: between checks of all fingers."""
PERIODS: Final = 2
_SITES: Final = 25


@dataclass(frozen=True, slots=True)
class Spread:
    mean: float
    max: float

    @classmethod
    def of(cls, values: Iterable[float]) -> "Spread":
        listed = list(values)
        return cls(fmean(listed), max(listed))


@dataclass(frozen=True, slots=True)
class Figures:
    k_log_k_n: float
    ring_contacts: Spread
    """In all the rings that a peer is in."""
    dk_contacts: Spread
    messages_per_s: Spread
    bytes_per_s: Spread
    kinds: dict[str, float]
    """The mean of `messages_per_s`, by kind of message."""


class _Network(IdealNetwork):
    """It weighs messages, and has a seed.

    A peer's pause between calls on its seed grows to a second for each peer of the fleet, which is
    too long to sit out. So each first call waits for a random part of that, and the calls come as
    they do in a fleet that has been up for days.
    """

    seed: Contact

    def __init__(self, redial_s: float, rng: random.Random) -> None:
        super().__init__(lambda *_: HOP_S)
        self.bytes_sent: Counter[Contact] | None = None
        """Nothing is encoded until this is set."""
        self._redial_s = redial_s
        self._rng = rng
        self._callers: set[Contact] = set()

    def carry(self, sender: Contact, to: Contact, call: int, message: Message) -> None:
        if self.bytes_sent is not None:
            self.bytes_sent[sender] += len(encode_frame(call, message))
        super().carry(sender, to, call, message)

    async def identify(self, caller: Contact, address: Address) -> Contact:
        if caller not in self._callers:
            self._callers.add(caller)
            await asyncio.sleep(self._rng.uniform(0, self._redial_s))
        return self.seed


async def measure_idle(peers: int, arity: int, seed: int, step: Callable[[], object]) -> Figures:
    """`step` is called each second: of one period of settling, and of those that are measured."""

    async def idle(seconds: int) -> None:
        for _ in range(seconds):
            await asyncio.sleep(1)
            step()

    nodes, network = await _working_fleet(peers, arity, random.Random(seed))
    await idle(PERIOD_S)

    before = {node: node.counters.messages_sent for node in nodes}
    network.sent.clear()
    network.bytes_sent = bytes_sent = Counter[Contact]()
    await idle(seconds := PERIODS * PERIOD_S)
    return Figures(
        k_log_k_n=arity * math.log(peers, arity),
        ring_contacts=Spread.of(map(_ring_contacts, nodes)),
        dk_contacts=Spread.of(len(node.kautz.table.cards) for node in nodes),
        messages_per_s=Spread.of(
            (node.counters.messages_sent - before[node]) / seconds for node in nodes
        ),
        bytes_per_s=Spread.of(bytes_sent[node.me] / seconds for node in nodes),
        kinds={kind.__name__: n / peers / seconds for kind, n in network.sent.most_common()},
    )


async def _working_fleet(peers: int, arity: int, rng: random.Random) -> tuple[list[Node], _Network]:
    """Each peer owns a record, which is in the keyword index and in a range index."""
    tuning = Tuning(arity=arity)
    latest_s = tuning.redial_s[1]
    redial_s = max(latest_s, peers)
    network = _Network(redial_s, rng)
    nodes = await converged_ring(
        peers,
        replace(tuning, redial_s=(redial_s, latest_s)),
        network,
        rng,
        seeds=[Address("seed.sim", PEER_PORT)],
    )
    network.seed = rng.choice(nodes).me
    for node in nodes:
        await node.start()
    fleet = IndexedFleet(nodes, network)
    await until(lambda: flaw_in_kautz(nodes), PERIOD_S, every_s=1)
    await fleet.define("price", range_spec([Axis(("price",), 0, 1000)]))
    await fleet.write([(node, _machine(node, rng)) for node in nodes])
    await until(lambda: flaw_in_trees(nodes), PERIOD_S, every_s=1)
    return nodes, network


def _machine(owner: Node, rng: random.Random) -> Record:
    site = f"site{rng.randrange(_SITES)}"
    return make_record(owner.me.name, {"site": site, "price": rng.uniform(0, 1000)})


def _ring_contacts(node: Node) -> int:
    return len({peer for ring in node.rings.by_name.values() for peer in ring.table.everyone()})
