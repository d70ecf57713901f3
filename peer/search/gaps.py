"""Saying what an incomplete answer is missing, and why."""

from typing import Final

from peer.search.fanout import Fanout
from peer.search.request import Gap
from protocol.contact import Contact, format_id
from protocol.messages.link import BUSY, UNSUPPORTED
from protocol.ring import between

_MAX_GAPS: Final = 100
_REFUSALS: Final = {
    BUSY: "is too busy to answer",
    UNSUPPORTED: "does not understand this query; it may be running an older version",
}


def explain_holes(fanout: Fanout, me: Contact, timeout_s: float, searched_self: bool) -> list[Gap]:
    """Never empty: this is called only for a ring that was not proven."""
    within = f"within {timeout_s * 1000:.0f} ms"
    gaps: list[Gap] = []
    if not searched_self:
        gaps.append(Gap("timeout", f"{me.name} did not finish its own search {within}", peer=me))
    for hole in fanout.coverage.holes():
        left, right = hole
        place = f"between {format_id(left)} and {format_id(right)}"
        missed = [each for each in fanout.misses.items() if between(left, each[0].id, right)]
        for peer, reason in missed:
            if reason in _REFUSALS:
                gaps.append(Gap("refused", f"{peer.name} {_REFUSALS[reason]}", hole, peer))
            else:
                text = f"{peer.name} at {peer.address} did not answer {within}"
                gaps.append(Gap("timeout", text, hole, peer))
        if not missed:
            gaps.append(Gap("timeout", f"the ring {place} was not all heard from {within}", hole))
    return gaps[:_MAX_GAPS] or [Gap("healing", "two rings were merging while this query ran")]
