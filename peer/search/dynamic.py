"""Our dynamic querying: waves over arcs of any length, sized by `protocol.waves`."""

import math

from peer.search.asker import Asker
from protocol.ring import SPACE
from protocol.waves import Lanes, Pace


async def dynamic(asker: Asker, want: int, most_peers: float = math.inf) -> bool:
    """Returns whether the whole ring has been asked, or only about `most_peers` of it."""
    table, timing = asker.ring.table, asker.ring.endpoint.timing
    heads = [table.offset(route.id) for route in table.routes]
    sure_until = SPACE if table.whole else table.horizon
    lanes = Lanes(table.me.id, heads, sure_until, table.size_estimate, table.arity)
    pace = Pace(want, table.size_estimate, asker.resources_held)
    asked, why = 1.0, "probe"
    while lanes:
        if asked > most_peers:
            return False
        size = pace.next_size(asked, map(len, asker.answer.owners.values()))
        wave = lanes.take(min(size, most_peers + 1 - asked))
        asker.ask_arcs(why, wave.arcs, wave.peers)
        asked, why = asked + wave.peers, "extend"
        # Acknowledgements take twice as long as hits, so they can only cut the wait short.
        if lanes:
            await asker.acknowledged(within_s=wave.hops * timing.slow_hop_s)
    return True
