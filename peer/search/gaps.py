"""Saying what an incomplete answer is missing, and why."""

from typing import Final

from peer.search.fanout import Fanout
from peer.search.request import Gap
from protocol.contact import Contact, format_id
from protocol.messages.link import BUSY, UNSUPPORTED
from protocol.ring import between

_REFUSALS: Final = {
    BUSY: "is too busy to answer",
    UNSUPPORTED: "does not understand this query; it may be running an older version",
}


def _within(timeout_s: float) -> str:
    return f"within {timeout_s * 1000:.0f} ms"


def explain_silence(peer: Contact, reason: str, timeout_s: float) -> Gap:
    if reason in _REFUSALS:
        return Gap("refused", f"{peer.name} {_REFUSALS[reason]}", peer=peer)
    text = f"{peer.name} at {peer.address} did not answer {_within(timeout_s)}"
    return Gap("timeout", text, peer=peer)


def explain_holes(fanout: Fanout, me: Contact, timeout_s: float, searched_self: bool) -> list[Gap]:
    """Never empty: this is called only for a ring that was not proven."""
    within = _within(timeout_s)
    gaps: list[Gap] = []
    if not searched_self:
        gaps.append(Gap("timeout", f"{me.name} did not finish its own search {within}", peer=me))
    for hole in fanout.coverage.holes():
        left, right = hole
        missed = [each for each in fanout.misses.items() if between(left, each[0].id, right)]
        gaps += [explain_silence(*each, timeout_s)._replace(arc=hole) for each in missed]
        if missed:
            continue
        arc = f"the ring between {format_id(left)} and {format_id(right)}"
        text = f"{'the rest of the ring' if left == right else arc} was not all heard from {within}"
        waiting = [branch.child for branch in fanout.open if between(left, branch.start, right)]
        if waiting:
            text += f"; still waiting for {waiting[0].name}"
            text += f" and {len(waiting) - 1} more" * (len(waiting) > 1)
        gaps.append(Gap("timeout", text, hole, waiting[0] if len(waiting) == 1 else None))
    return gaps or [Gap("healing", "two rings were merging while this query ran")]
