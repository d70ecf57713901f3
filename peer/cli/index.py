"""`ringseek index`."""

from __future__ import annotations

import shlex
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Final

import click

from peer.cli.arguments import split_setting
from peer.cli.bounds import read_wish, settle, spell
from peer.cli.output import note, print_json, print_table, readable
from peer.cli.remote import Target, ask, finish, json_option, target_options, timeout_option
from protocol import limits

if TYPE_CHECKING:
    from ringseek import Client, Figures, Index, IndexDefinition, RangeDefinition

_POLL_S: Final = 0.1


def _printable(context: click.Context, parameter: click.Parameter, name: str) -> str:
    if not name or not name.isprintable():
        raise click.BadParameter("it must be printable, and not empty")
    return name


_name_argument = click.argument("name", callback=_printable)


class _ListsByDefault(click.Group):
    """Options belong to the subcommand wherever they stand, so none is silently dropped."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if command := next((word for word in args if word in self.commands), None):
            at = args.index(command)
            args = [command, *args[:at], *args[at + 1 :]]
        elif not args or (args[0].startswith("-") and args[0] not in ctx.help_option_names):
            args = ["list", *args]
        return super().parse_args(ctx, args)


@click.group(cls=_ListsByDefault, subcommand_metavar="[COMMAND] [ARGS]...")
def index() -> None:
    """List, propose, add and remove the cluster's indexes.

    Top-level strings and booleans are indexed anyway. Nested paths and numbers need a definition.

    \b
    ringseek index
    ringseek index add gpus gpu.model
    ringseek index propose cores memory
    ringseek index add size --range cores=1..1024:log memory
    """


@index.command("list")
@json_option
@target_options
def list_(as_json: bool, target: Target) -> None:
    """List the definitions. This is the default."""
    indexes = ask(target, lambda client: client.indexes())
    if as_json:
        print_json({"indexes": indexes})
    else:
        _print_indexes(indexes)


@index.command()
@_name_argument
@click.argument("attributes", metavar="ATTRIBUTE...", nargs=-1, required=True)
@click.option("--range", "is_range", is_flag=True, help="A range index, not a keyword index.")
@click.option(
    "--wait",
    "wait_s",
    metavar="SECONDS",
    type=click.FloatRange(min=0),
    default=60,
    show_default=True,
    help="Fail if it is not ready after this long. 0 does not wait.",
)
@timeout_option
@json_option
@target_options
def add(
    name: str,
    attributes: tuple[str, ...],
    is_range: bool,
    wait_s: float,
    timeout_ms: int,
    as_json: bool,
    target: Target,
) -> None:
    """Define an index, and wait until it is ready.

    A keyword index takes one PATH. A range index takes up to eight, each as PATH,
    PATH=MIN..MAX, PATH=MIN..MAX:log, PATH=log or PATH=linear. Bounds that you leave out are
    proposed from the fleet's data.
    """
    definition: IndexDefinition
    if is_range:
        definition, _ = _proposal(attributes, timeout_ms, target)
    elif len(attributes) > 1 or split_setting(attributes[0])[1] is not None:
        raise click.UsageError("a keyword index takes one plain path; for numbers, add --range")
    else:
        definition = {"kind": "keyword", "path": attributes[0]}
    added = ask(target, lambda client: _define(client, name, definition, wait_s))
    if as_json:
        print_json(added)
    else:
        _print_indexes([added])
    if wait_s and added["state"] != "ready":
        raise click.ClickException(f"{name} is defined, but still building after {wait_s:g} s")


async def _define(client: Client, name: str, definition: IndexDefinition, wait_s: float) -> Index:
    import asyncio

    give_up_at = time.monotonic() + wait_s
    added = await client.define_index(name, definition)
    while added["state"] != "ready" and time.monotonic() < give_up_at:
        await asyncio.sleep(_POLL_S)
        latest = await client.index(name)
        if latest is None or _covers(latest) != _covers(added) or latest["kind"] != added["kind"]:
            raise click.ClickException(f"someone else replaced or removed {name} meanwhile")
        added = latest
    return added


@index.command()
@click.argument("attributes", metavar="ATTRIBUTE...", nargs=-1, required=True)
@timeout_option
@json_option
@target_options
def propose(attributes: tuple[str, ...], timeout_ms: int, as_json: bool, target: Target) -> None:
    """Print the range index that `add --range` would define."""
    definition, seen = _proposal(attributes, timeout_ms, target)
    if as_json:
        print_json(definition)
        return
    rows = [["path", "min", "mean", "max", "proposal"]]
    for each in definition["attributes"]:
        figures = seen.get(each["path"])
        numbers = (figures["min"], figures["mean"], figures["max"]) if figures else (None,) * 3
        rows.append([each["path"], *map(readable, numbers), spell(each)])
    print_table(rows)
    words = shlex.join(map(spell, definition["attributes"]))
    note(f"to define it: ringseek index add NAME --range {words}")


def _proposal(
    attributes: Sequence[str], timeout_ms: int, target: Target
) -> tuple[RangeDefinition, dict[str, Figures]]:
    """The definition, and the fleet's figures for the paths whose bounds were left open."""
    wishes = [read_wish(text) for text in attributes]
    if len(wishes) > limits.RANGE_ATTRIBUTES or len({wish.path for wish in wishes}) < len(wishes):
        raise click.UsageError(
            f"a range index takes up to {limits.RANGE_ATTRIBUTES} paths, each once"
        )
    seen: dict[str, Figures] = {}
    if open_paths := [wish.path for wish in wishes if wish.bounds is None]:
        answer = ask(target, lambda client: client.summary(of=open_paths, timeout_ms=timeout_ms))
        finish(answer)
        seen = answer["groups"][0]["of"]
    return {"kind": "range", "attributes": [settle(w, seen.get(w.path)) for w in wishes]}, seen


@index.command()
@_name_argument
@json_option
@target_options
def remove(name: str, as_json: bool, target: Target) -> None:
    """Remove a definition from every peer."""
    if not ask(target, lambda client: client.delete_index(name)):
        raise click.ClickException(f"no index {name!r} is defined")
    if as_json:
        print_json({"deleted": 1})


def _print_indexes(indexes: Sequence[Index]) -> None:
    rows = [(each["name"], each["kind"], _covers(each), each["state"]) for each in indexes]
    print_table([("name", "kind", "attributes", "state"), *rows])


def _covers(index: Index) -> str:
    if index["kind"] == "range":
        return " ".join(map(spell, index["attributes"]))
    return index["path"]
