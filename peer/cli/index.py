"""`ringseek index`."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Final

import click

from peer.cli.output import print_json, print_table
from peer.cli.remote import Target, ask, json_option, target_options

if TYPE_CHECKING:
    from ringseek import Client, Index

_POLL_S: Final = 0.1


def _not_empty(context: click.Context, parameter: click.Parameter, name: str) -> str:
    if not name:
        raise click.BadParameter("it cannot be empty")
    return name


_name_argument = click.argument("name", callback=_not_empty)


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
    """List, add and remove the cluster's indexes.

    Top-level strings and booleans are indexed anyway. Nested paths and numbers need a definition.

    \b
    ringseek index
    ringseek index add gpus gpu.model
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
@click.argument("path")
@click.option(
    "--wait",
    "wait_s",
    metavar="SECONDS",
    type=click.FloatRange(min=0),
    default=60,
    show_default=True,
    help="Fail if it is not ready after this long. 0 does not wait.",
)
@json_option
@target_options
def add(name: str, path: str, wait_s: float, as_json: bool, target: Target) -> None:
    """Define a keyword index on PATH, and wait until it is ready."""
    added = ask(target, lambda client: _define(client, name, path, wait_s))
    if as_json:
        print_json(added)
    else:
        _print_indexes([added])
    if wait_s and added["state"] != "ready":
        raise click.ClickException(f"{name} is defined, but still building after {wait_s:g} s")


async def _define(client: Client, name: str, path: str, wait_s: float) -> Index:
    import asyncio

    give_up_at = time.monotonic() + wait_s
    added = await client.define_index(name, {"kind": "keyword", "path": path})
    while added["state"] != "ready" and time.monotonic() < give_up_at:
        await asyncio.sleep(_POLL_S)
        latest = await client.index(name)
        if latest is None or latest["path"] != added["path"]:
            raise click.ClickException(f"someone else replaced or removed {name} meanwhile")
        added = latest
    return added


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
    rows = [(each["name"], each["kind"], each["path"], each["state"]) for each in indexes]
    print_table([("name", "kind", "path", "state"), *rows])
