"""DQ-DHT: Fig. 1 of Talia and Trunfio, with the corrections that docs/papers.md lists.

The papers' names are in the comments. Timers alone pace it, as they do there.
"""

import asyncio
import math
from typing import Final

from peer.search.asker import Asker
from peer.search.request import FingerProbe, HostsProbe
from protocol.ring import advance
from protocol.subtrees import Subtrees

# The k-ary paper settles on probing 2,000 of 50,000 peers for 100 results, and judging at half.
_PROBE_PER_RESULT: Final = 20
_PROBE_SHARE: Final = 1 / 25


def default_probe(peers: int, want: int) -> HostsProbe:
    hosts = max(want, min(_PROBE_PER_RESULT * want, round(_PROBE_SHARE * peers)))
    return HostsProbe(hosts, math.ceil(hosts / 2))


async def dq_dht(asker: Asker, want: int) -> None:
    table, answer = asker.ring.table, asker.answer
    subtrees = dict(enumerate(table.split(advance(table.me.id, 1), table.me.id), start=1))
    if not subtrees:
        return
    tree = Subtrees(table.size_estimate, table.arity, len(subtrees))
    hop_s = asker.ring.endpoint.timing.mean_hop_s  # T_H
    own = answer.found
    unasked = list(subtrees)  # U

    def send(why: str, fingers: list[int]) -> float:
        asker.ask_subtrees(why, [subtrees[finger] for finger in fingers], tree.size(fingers))
        unasked[:] = [finger for finger in unasked if finger not in fingers]
        return tree.size(fingers)

    probe = asker.request.probe or default_probe(tree.peers, want - own)
    wave, level = _first_wave(tree, probe)  # V, L
    asked = send("probe", wave)
    heard = tree.size_to_level(wave, level)  # H_v
    # Hits come in whole hops. A level of 1.9, cut down to the depth, is heard only with the second.
    hops = math.ceil(level)
    wait_s = hop_s * (hops + 2)  # T_L
    rest_s = hop_s * max(0.0, tree.depth(wave) - hops)  # T_r
    while unasked:
        await asyncio.sleep(wait_s)
        hits = answer.found - own  # R_c
        needed = (want - own) * heard / hits if hits else math.inf  # H_d
        if needed <= asked:
            wait_s = rest_s
        else:
            wave = tree.smallest_set(unasked, needed - asked)
            asked += send("extend", wave)
            wait_s = max(hop_s * (tree.depth(wave) + 2), rest_s)
        heard, rest_s = asked, 0.0


def _first_wave(tree: Subtrees, probe: HostsProbe | FingerProbe) -> tuple[list[int], float]:
    if isinstance(probe, FingerProbe):
        wave = [min(probe.finger, tree.fingers)]
        return wave, min(probe.levels, tree.depth(wave))
    wave = tree.smallest_set(range(1, tree.fingers + 1), probe.hosts)
    return wave, tree.level_reaching(wave, probe.estimate)
