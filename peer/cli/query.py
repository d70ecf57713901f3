"""`ringseek query`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from peer.cli.arguments import ListOption, read_number, split_setting
from peer.cli.explain import explanation
from peer.cli.output import counted, note, print_json, warn
from peer.cli.remote import (
    Target,
    ask,
    finish,
    format_options,
    target_options,
    timeout_option,
    verdict,
)
from peer.cli.results import print_results, print_results_as_csv

if TYPE_CHECKING:
    from ringseek import Answer, Axis


@click.command()
@click.argument("expression", metavar="[EXPR]", required=False)
@click.option("--want", type=click.IntRange(min=1), metavar="N", help="Stop at N results.")
@click.option("--select", cls=ListOption, metavar="PATH", help="Show only these paths. Repeatable.")
@click.option("--order-by", metavar="[-]PATH", help="The least first; with -, the greatest.")
@click.option(
    "--nearest",
    cls=ListOption,
    metavar="PATH=NUMBER[/SCALE]",
    help="The closest first. A distance along PATH is divided by SCALE. Repeatable.",
)
@click.option(
    "--strategy",
    metavar="NAME",
    default="auto",
    help="auto, dynamic, dq-dht, broadcast, keyword or range.  [default: auto]",
)
@click.option("--explain", is_flag=True, help="Add the plan, the route and the waves.")
@timeout_option
@format_options
@target_options
def query(
    expression: str | None,
    select: list[str],
    order_by: str | None,
    nearest: list[str],
    format: str,
    target: Target,
    **options: Any,
) -> None:
    """Search the fleet.

    \b
    ringseek query 'cores >= 32 and gpu.model == A100' --want 5
    ringseek query 'id == host' --select cores,memory --format csv
    ringseek query 'state == idle' --order-by -memory --want 10
    ringseek query --nearest cores=16/4,memory=64GiB/16GiB --want 5
    """
    ranked_by: list[str] = []
    if order_by is not None and nearest:
        raise click.UsageError("give --order-by or --nearest, not both")
    if order_by is not None:
        options["order_by"], ranked_by = order_by, [order_by.strip().lstrip("+-")]
    elif nearest:
        options["nearest"] = _axes(nearest)
        ranked_by = list(options["nearest"])
    answer = ask(target, lambda client: client.query(expression, select=select or None, **options))
    if format == "json":
        print_json(answer)
    else:
        if format == "csv":
            print_results_as_csv(answer["results"], select=select, ranked_by=ranked_by)
        else:
            print_results(answer["results"], selected=bool(select), ranked_by=ranked_by)
        for line in (summary_of(answer), *explanation(answer)):
            note(line)
        for hint in answer.get("hints", ()):
            warn(f"hint: {hint['message']}")
    finish(answer)


def summary_of(answer: Answer) -> str:
    return f"{counted(len(answer['results']), 'result')}, {verdict(answer)}"


def _axes(given: Sequence[str]) -> dict[str, Axis]:
    axes: dict[str, Axis] = {}
    for text in given:
        path, setting = split_setting(text)
        if setting is None:
            raise click.UsageError(f"--nearest: {text!r} is not PATH=NUMBER, as in memory=64GiB")
        if path in axes:
            raise click.UsageError(f"--nearest: {path} is given twice")
        to, slash, scale = setting.partition("/")
        axes[path] = {"to": read_number(to, "--nearest")}
        if slash:
            axes[path]["scale"] = read_number(scale, "--nearest")
    return axes
