"""`ringseek-inventory`, which Ansible runs. It passes no flags, so each is also a variable."""

from __future__ import annotations

import keyword
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Final, NoReturn

import click

from peer.cli.arguments import ListOption, read_path, split_setting
from peer.cli.output import print_json, warn
from peer.cli.program import HELP_SETTINGS, run_program
from peer.cli.remote import EXIT_INCOMPLETE, Target, ask, finish, target_options
from protocol import limits

if TYPE_CHECKING:
    from peer.cli.hosts import Layout
    from protocol.query import Path

_PREFIX: Final = "RINGSEEK_INVENTORY"


@click.command(context_settings={**HELP_SETTINGS, "auto_envvar_prefix": _PREFIX})
@click.option("--list", "list_", is_flag=True, allow_from_autoenv=False, help="Print it all.")
@click.option("--host", metavar="NAME", allow_from_autoenv=False, help="Print one's variables.")
@click.option("--where", metavar="EXPR", show_envvar=True, help="Only these resources are hosts.")
@click.option(
    "--group-by",
    cls=ListOption,
    metavar="[PREFIX=]PATH",
    show_envvar=True,
    help="A group PREFIX_VALUE for each value. Repeatable.",
)
@click.option(
    "--vars",
    cls=ListOption,
    metavar="NAME=PATH",
    show_envvar=True,
    help="Set a variable, such as ansible_host, from an attribute. Repeatable.",
)
@click.option("--name-by", metavar="PATH", show_envvar=True, help="Name hosts by this, not by id.")
@click.option("--strict", is_flag=True, show_envvar=True, help="Fail if a peer is unreachable.")
@click.option(
    "--timeout-ms",
    type=click.IntRange(1, limits.TIMEOUT_MS),
    metavar="MS",
    default=5000,
    show_default=True,
    show_envvar=True,
    help="Fail if the answer is not complete by then.",
)
@target_options
def inventory(
    list_: bool,
    host: str | None,
    where: str | None,
    group_by: Sequence[str],
    vars: Sequence[str],
    name_by: str | None,
    strict: bool,
    timeout_ms: int,
    target: Target,
) -> None:
    """Give Ansible the fleet as its inventory.

    \b
    export RINGSEEK_INVENTORY_WHERE='kind == machine' RINGSEEK_INVENTORY_GROUP_BY=site,tags
    ansible-inventory -i "$(command -v ringseek-inventory)" --graph
    """
    from peer.cli.hosts import inventory_of

    if list_ == (host is not None):
        raise click.UsageError("give either --list or --host NAME")
    layout = _layout(name_by, group_by, vars)
    answer = ask(target, lambda client: client.query(where, timeout_ms=timeout_ms))
    # Before anything is printed: a play must not run on a short list.
    finish(answer)
    if strict and answer["unreachable"]:
        raise click.exceptions.Exit(EXIT_INCOMPLETE)
    document = inventory_of(answer["results"], layout, warn)
    hostvars = document["_meta"]["hostvars"]
    if host is not None and host not in hostvars:
        warn(f"no host is named {host!r}")
    print_json(document if host is None else hostvars.get(host, {}))


def _layout(name_by: str | None, group_by: Sequence[str], variables: Sequence[str]) -> Layout:
    from peer.cli.hosts import OWN_VARIABLES, Layout

    groups: dict[str, Path] = {}
    for prefix, path in _named_paths(group_by, "--group-by"):
        prefix = prefix or "_".join(str(step) for step in path if isinstance(step, str | int))
        if groups.setdefault(prefix, path) != path:
            raise click.UsageError(f"--group-by: two paths have the prefix {prefix!r}")
    mapped: dict[str, Path] = {}
    for name, path in _named_paths(variables, "--vars"):
        if not name:
            raise click.UsageError("--vars: give NAME=PATH, as in ansible_host=address")
        if name in mapped or name in OWN_VARIABLES:
            raise click.UsageError(f"--vars: {name} is set already")
        mapped[name] = path
    return Layout(None if name_by is None else read_path(name_by, "--name-by"), groups, mapped)


def _named_paths(given: Sequence[str], flag: str) -> Iterator[tuple[str, Path]]:
    for text in given:
        name, path = split_setting(text)
        if path is None:
            yield "", read_path(text, flag)
        elif name.isidentifier() and name.isascii() and not keyword.iskeyword(name):
            yield name, read_path(path, flag)
        else:
            raise click.UsageError(f"{flag}: {name!r} is not a name that Ansible accepts")


def main() -> NoReturn:
    run_program(inventory, "ringseek-inventory")
