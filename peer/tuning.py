"""The numbers that set a peer's temper."""

from dataclasses import dataclass
from typing import Literal

from protocol import limits

Locate = Literal["d-search", "sequential", "parallel"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Tuning:
    arity: int = 16
    successors: int = 12
    """The ring closes in one step as long as fewer neighbours in a row fail at once."""

    heartbeat_s: float = 1.0
    """How often a quiet peer stabilises. It is nearly all of the idle traffic."""
    patience_s: float = 0.5
    """The least time allowed for a round trip. Slow links and our own lag stretch it."""
    suspicion_s: float = 2.5
    """How long a silent neighbour has to answer us, or any witness, before it is evicted."""
    retry_s: float = 0.05
    """Where every backoff starts."""
    sweep_s: tuple[float, float] = (1.0, 60.0)
    """Between checks of all fingers: just after a change, and at most."""
    redial_s: tuple[float, float] = (0.25, 30.0)
    """Between tries of a seed or a lost peer: at first, and at most."""
    join_redial_s: float = 3.0
    """The longest wait between tries while we are in no ring."""
    left_s: float = 60.0
    """How long we remember a goodbye, so as not to take the leaver for lost."""
    lost_s: float = 3600.0
    """How long answers name a peer that vanished."""

    capacity: int = 250_000
    """Keyword entries that this peer offers to hold."""
    ring_threshold: int = 2000
    """Entries at which a keyword gets a ring of its own."""
    ring_lookups: float = 100.0
    """Lookups a second at which it gets one anyway."""

    kautz_base: int = limits.KAUTZ_BASE
    leaf_size: int = 128
    """The most points in a leaf of a BK tree: the paper's MAX."""
    locate: Locate = "d-search"
    """How a range query finds the tree node to start from."""

    least_hop_s: float = 0.01
    """Waves allow at least this for a hop. A ping is quicker than evaluating a query."""
