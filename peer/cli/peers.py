"""`ringseek members` and `ringseek status`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from peer.cli.output import print_json, print_table
from peer.cli.remote import Target, ask, finish, json_option, target_options, timeout_option

if TYPE_CHECKING:
    from ringseek import Neighbour


@click.command()
@timeout_option
@json_option
@target_options
def members(timeout_ms: int, as_json: bool, target: Target) -> None:
    """List the peers of the ring."""
    answer = ask(target, lambda client: client.members(timeout_ms=timeout_ms))
    if as_json:
        print_json(answer)
    else:
        rows = [(m["name"], m["id"], m["address"], m["resources"]) for m in answer["members"]]
        print_table([("name", "id", "address", "resources"), *rows])
    finish(answer)


@click.command()
@json_option
@target_options
def status(as_json: bool, target: Target) -> None:
    """Show one peer's own view."""
    view = ask(target, lambda client: client.status())
    if as_json:
        print_json(view)
        return
    ring, kautz, keywords = view["ring"], view["kautz"], view["keywords"]
    print_table(
        [
            ("name", view["name"]),
            ("id", view["id"]),
            ("address", view["address"]),
            ("version", view["version"]),
            (
                "ready",
                "yes" if view["ready"] else "no: it has not joined a ring and its indexes yet",
            ),
            ("resources", view["resources"]),
            ("predecessor", _names([ring["predecessor"]] if ring["predecessor"] else [])),
            ("successors", _names(ring["successors"])),
            ("fingers", len(ring["fingers"])),
            ("size estimate", ring["size_estimate"]),
            ("kautz labels", _listed(kautz["labels"])),
            ("kautz out", _listed(kautz["out"])),
            ("kautz in", _listed(kautz["in"])),
            ("tree nodes", kautz["tree_nodes"]),
            ("tree points", kautz["points"]),
            ("super node", "yes" if keywords["super"] else "no"),
            ("keyword rings", _listed(keywords["rings"])),
            ("keyword entries", keywords["entries"]),
            *((name.replace("_", " "), count) for name, count in view["counters"].items()),
        ]
    )


def _names(peers: list[Neighbour]) -> str:
    return _listed([peer["name"] for peer in peers])


def _listed(words: list[str]) -> str:
    return ", ".join(words) or "none"
