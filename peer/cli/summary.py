"""`ringseek summary`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Final, Literal

import click

from peer.cli.arguments import ListOption
from peer.cli.output import counted, note, print_csv, print_json, print_table, readable
from peer.cli.remote import (
    Target,
    ask,
    finish,
    format_options,
    target_options,
    timeout_option,
    verdict,
)

if TYPE_CHECKING:
    from ringseek import Summary

_FIGURES: Final[tuple[Literal["sum", "min", "max", "mean"], ...]] = ("sum", "min", "max", "mean")


@click.command()
@click.argument("expression", metavar="[EXPR]", required=False)
@click.option("--group-by", metavar="PATH", help="One row for each value at this path.")
@click.option(
    "--of", cls=ListOption, metavar="PATH", help="Add its sum, min, max and mean. Repeatable."
)
@timeout_option
@format_options
@target_options
def summary(
    expression: str | None,
    group_by: str | None,
    of: list[str],
    timeout_ms: int,
    format: str,
    target: Target,
) -> None:
    """Count and total over the fleet.

    \b
    ringseek summary 'state == idle' --group-by site --of cores,memory
    """
    answer = ask(
        target,
        lambda client: client.summary(expression, group_by=group_by, of=of, timeout_ms=timeout_ms),
    )
    if format == "json":
        print_json(answer)
    else:
        rows = _rows(answer, group_by, of)
        if format == "csv":
            print_csv(rows)
        else:
            print_table([readable(cell) for cell in row] for row in rows)
        note(f"{counted(len(answer['groups']), 'group')}, {verdict(answer)}")
    finish(answer)


def _rows(answer: Summary, group_by: str | None, of: list[str]) -> Iterator[Sequence[object]]:
    first = 0 if group_by is not None else 1
    yield [group_by, "count", *(f"{name}({path})" for path in of for name in _FIGURES)][first:]
    for group in answer["groups"]:
        numbers = (group["of"][path][name] for path in of for name in _FIGURES)
        yield [group["key"], group["count"], *numbers][first:]
