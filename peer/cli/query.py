"""`ringseek query`."""

from __future__ import annotations

import json
import re
import shutil
import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Final

import click

from peer.cli.output import counted, harmless, print_json, table_lines, width_of
from peer.cli.remote import Target, ask, finish, json_option, target_options, timeout_option

if TYPE_CHECKING:
    from ringseek import Answer, End, Result

_CELL_CHARS: Final = 40
_COLUMNS: Final = 12
_PIPE_WIDTH: Final = 160


@click.command()
@click.argument("expression", metavar="[EXPR]", required=False)
@click.option("--want", type=click.IntRange(min=1), metavar="N", help="Stop at N results.")
@click.option("--select", metavar="PATH", multiple=True, help="Show only these paths. Repeatable.")
@click.option(
    "--strategy",
    metavar="NAME",
    default="auto",
    help="auto, dynamic, dq-dht, broadcast or keyword.  [default: auto]",
)
@click.option("--explain", is_flag=True, help="Add the plan, the route and the waves.")
@timeout_option
@json_option
@target_options
def query(
    expression: str | None, select: tuple[str, ...], as_json: bool, target: Target, **options: Any
) -> None:
    """Search the fleet.

    \b
    ringseek query 'cores >= 32 and gpu.model == A100' --want 5
    ringseek query 'id == host' --select cores,memory
    """
    # Only a quoted key can hold a comma of its own.
    paths = [path for text in select for path in ([text] if "[" in text else text.split(","))]
    answer = ask(target, lambda client: client.query(expression, select=paths or None, **options))
    if as_json:
        print_json(answer)
    else:
        print_results(answer["results"], selected=bool(paths))
        # On standard error, so that a pipe gets the table alone.
        for line in (summary_of(answer), *_explanation(answer)):
            click.echo(harmless(line), err=True)
    finish(answer)


def print_results(results: Sequence[Result], *, selected: bool, indent: str = "") -> None:
    """Show all that was selected. With no selection, show as much as fits."""
    if not results:
        return
    ordered = sorted(results, key=lambda result: _natural(result["peer"], result["id"]))
    leaves = [dict(_leaves(result["resource"])) for result in ordered]
    paths = list(dict.fromkeys(path for found in leaves for path in found if path != "id"))
    shown = paths if selected else _those_that_fit(paths, ordered, leaves)
    rows = [
        [result["id"], result["peer"], *(_cell(found, path, whole=selected) for path in shown)]
        for result, found in zip(ordered, leaves, strict=True)
    ]
    click.echo("\n".join(indent + line for line in table_lines([["id", "peer", *shown], *rows])))
    if hidden := len(paths) - len(shown):
        click.echo(f"{counted(hidden, 'more attribute')}: use --select or --json", err=True)


def summary_of(answer: Answer) -> str:
    stats = answer["stats"]
    return (
        f"{counted(len(answer['results']), 'result')}, "
        f"{'complete' if answer['complete'] else 'INCOMPLETE'}: "
        f"asked {counted(stats['peers_asked'], 'peer')} in {stats['elapsed_ms']:.1f} ms"
    )


def _explanation(answer: End) -> Iterator[str]:
    if "explain" in answer:
        yield f"{answer['strategy']}: {answer['explain']['plan']}"
        for lookup in answer["explain"]["lookups"]:
            hops = (f"{hop['peer']} ({hop['ring']} ring)" for hop in lookup["route"])
            yield (
                f"{lookup['pair']}: {lookup['state']}, {counted(lookup['owners'], 'owner')}; "
                f"route: {' -> '.join(['this peer', *hops])}"
            )
        for number, wave in enumerate(answer["explain"]["waves"], 1):
            yield (
                f"wave {number} at {wave['started_ms']:.1f} ms, "
                f"to about {counted(round(wave['peers_expected']), 'peer')}: {wave['why']}"
            )


def _those_that_fit(
    paths: list[str], results: Sequence[Result], leaves: Sequence[dict[str, object]]
) -> list[str]:
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else _PIPE_WIDTH
    room -= _column_width("id", [result["id"] for result in results])
    room -= _column_width("peer", [result["peer"] for result in results])
    # The attributes that most results have come first, and of those the least nested.
    holders = dict.fromkeys(paths, 0)
    for found in leaves:
        for path in found.keys() & holders.keys():
            holders[path] += 1
    shown = []
    for path in sorted(paths, key=lambda path: (-holders[path], path.count(".")))[:_COLUMNS]:
        width = _column_width(path, [_cell(found, path, whole=False) for found in leaves])
        if width <= room:
            room -= width
            shown.append(path)
    return shown


def _column_width(heading: str, cells: list[str]) -> int:
    return max(width_of(harmless(text)) for text in (heading, *cells)) + 2


def _leaves(document: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Each value that is not an object, under its path as the query language writes it."""
    for key, value in document.items():
        if re.fullmatch(r"[\w-]+", key):
            path = f"{prefix}.{key}" if prefix else key
        else:
            path = f"{prefix}[{json.dumps(key, ensure_ascii=False)}]"
        if isinstance(value, dict) and value:
            yield from _leaves(value, path)
        else:
            yield path, value


def _cell(found: dict[str, object], path: str, *, whole: bool) -> str:
    if path not in found:
        return "-"
    value = found[path]
    if not isinstance(value, str):
        value = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return value if whole or len(value) <= _CELL_CHARS else value[: _CELL_CHARS - 3] + "..."


def _natural(*names: str) -> list[str]:
    """A sort key that puts node-2 before node-10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) for name in names]
