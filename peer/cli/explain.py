"""What `--explain` prints: the plan, then the way that the query went."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Final

from peer.cli.output import counted

if TYPE_CHECKING:
    from ringseek import Descent, End

_NODES_SHOWN: Final = 12


def explanation(answer: End) -> Iterator[str]:
    if "explain" not in answer:
        return
    explain = answer["explain"]
    yield f"{answer['strategy']}: {explain['plan']}"
    if options := explain["options"]:
        costs = (f"{option['strategy']} {option['messages']:,.0f}" for option in options)
        yield f"expected messages: {', '.join(costs)}"
    for lookup in explain["lookups"]:
        route = _route([f"{hop['peer']} ({hop['ring']} ring)" for hop in lookup["route"]])
        yield f"{lookup['pair']}: {lookup['state']}, {counted(lookup['owners'], 'owner')}; {route}"
    for descent in explain["descents"]:
        yield from _descent(descent)
    for number, wave in enumerate(explain["waves"], 1):
        yield (
            f"wave {number} at {wave['started_ms']:.1f} ms, "
            f"to about {counted(round(wave['peers_expected']), 'peer')}: {wave['why']}"
        )
    for sentence in explain["advice"]:
        yield f"advice: {sentence}"


def _descent(descent: Descent) -> Iterator[str]:
    yield (
        f"index {descent['index']}, {descent['box']}: {descent['state']}, "
        f"{counted(descent['owners'], 'owner')}; {counted(descent['nodes_visited'], 'node')} "
        f"visited, {descent['nodes_pruned']:,} pruned, {counted(descent['hops'], 'hop')}"
    )
    for probe in descent["probes"]:
        route = _route([f"{hop['peer']} ({hop['label']})" for hop in probe["route"]])
        outcome = "found" if probe["found"] else "absent"
        yield f"  probe {_name(probe['prefix'])}: {outcome}; {route}"
    for node in descent["nodes"][:_NODES_SHOWN]:
        place = f"{_name(node['prefix'])} on {node['peer']}"
        yield (
            f"  leaf {place}: {counted(node['owners'], 'owner')}"
            if node["leaf"]
            else f"  node {place}"
        )
    if (more := descent["nodes_visited"] - len(descent["nodes"][:_NODES_SHOWN])) > 0:
        yield f"  and {counted(more, 'more node')}"
    if pruned := descent["pruned"][:_NODES_SHOWN]:
        more = descent["nodes_pruned"] - len(pruned)
        yield f"  pruned {', '.join(map(_name, pruned))}" + (f" and {more:,} more" if more else "")


def _route(hops: Sequence[str]) -> str:
    return f"route: {' -> '.join(['this peer', *hops])}"


def _name(prefix: str) -> str:
    return prefix or "(root)"
