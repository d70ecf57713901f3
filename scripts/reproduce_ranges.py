"""Rerun the ERQ paper's experiments on the shipped code, and draw them.

Run it from the checkout: .venv/bin/python -m scripts.reproduce_ranges
It prints the tables of docs/papers.md. The plot needs the extra `plot`.
"""

import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import click

from peer.sim.logs import configure_logging
from peer.sim.loop import collecting_afterwards, simulate
from peer.sim.ranges import RangeBench
from peer.tuning import Locate

SIZES = (1000, 6000, 10_000)
BASES = (2, 4)
RATIO = 0.2
RATIOS = (0.05, 0.1, 0.2, 0.3, 0.4)
RATIO_PEERS = 6000
NARROW = 0.0002
"""The paper's ranges are so wide that there is hardly anything to locate."""
NARROW_RUNS = 100
SKEW = 4
"""Nor are real numbers uniform, so a peer may know of leaves far deeper than those it needs."""
PATTERNS = get_args(Locate)
RUNS = {6: 100, 1: 10}
"""By attributes. On one, a query finds a third of the fleet, and takes seconds to simulate."""

Row = dict[str, Any]


async def measure(peers: int, base: int) -> list[Row]:
    bench = await RangeBench.build(peers, base, seed=0)
    routes, rows = asdict(await bench.measure_routes()), []

    async def record(attributes: int, skew: int, trials: list[tuple[float, Locate]]) -> None:
        await bench.stock(attributes, skew)
        if skew > 1:
            bench.reveal_height()
        for ratio, locate in trials:
            runs = NARROW_RUNS if ratio == NARROW else RUNS[attributes]
            setting = {"peers": peers, "base": base, "attributes": attributes, "skew": skew}
            setting |= {"ratio": ratio, "locate": locate, "leaves": bench.leaves}
            rows.append(setting | routes | asdict(await bench.measure(ratio, locate, runs)))

    usual, narrow = ([(ratio, locate) for locate in PATTERNS] for ratio in (RATIO, NARROW))
    others = [(ratio, "parallel") for ratio in RATIOS if ratio != RATIO]
    await record(6, 1, usual + others * (peers == RATIO_PEERS))
    await record(1, 1, usual + narrow * (peers == RATIO_PEERS))
    if peers == SIZES[0]:
        await record(1, SKEW, narrow)
    return rows


def run(setting: tuple[int, int]) -> list[Row]:
    configure_logging(verbose=False)
    with collecting_afterwards():
        return simulate(measure(*setting))


def pick(rows: list[Row], **wanted: object) -> list[Row]:
    found = [row for row in rows if all(row[name] == value for name, value in wanted.items())]
    return sorted(
        found, key=lambda row: (row["base"], row["attributes"], row["peers"], row["ratio"])
    )


def print_tables(rows: list[Row]) -> None:
    print(
        "| d | m | Peers | Leaves | Route | Its bound | d-Search | One by one | Parallel ", end=""
    )
    print("| Theorem 1 | Messages |\n" + "|---" * 11 + "|")
    for row in pick(rows, ratio=RATIO, locate="parallel"):
        same = {name: row[name] for name in ("peers", "base", "attributes", "ratio")}
        each = [pick(rows, locate=locate, **same)[0] for locate in PATTERNS]
        cells = [
            row["base"],
            row["attributes"],
            f"{row['peers']:,}",
            f"{row['leaves']:,}",
            f"{row['route_hops']:.1f} / {row['route_hops_max']}",
            f"{row['route_hops_bound']:.1f}",
            *(f"{it['hops']:.1f} / {it['hops_max']}" for it in each),
            f"{row['hops_bound']:.1f}",
            f"{row['messages']:,.0f}",
        ]
        print("|", " | ".join(map(str, cells)), "|")
    print("\n| d | Ratio | Hops | Messages |\n" + "|---" * 4 + "|")
    for row in pick(rows, peers=RATIO_PEERS, attributes=6, locate="parallel"):
        hops = f"{row['hops']:.1f} / {row['hops_max']}"
        print(f"| {row['base']} | {row['ratio']} | {hops} | {row['messages']:,.0f} |")
    print("\n| d | Peers | Skew | Pattern | Hops | Messages |\n" + "|---" * 6 + "|")
    for row in pick(rows, ratio=NARROW):
        hops = f"{row['hops']:.1f} / {row['hops_max']}"
        setting = f"{row['base']} | {row['peers']:,} | {row['skew']} | `{row['locate']}`"
        print(f"| {setting} | {hops} | {row['messages']:,.0f} |")
    print(f"\nWrong answers: {sum(row['wrong'] for row in rows)}")


def draw(rows: list[Row], file: Path) -> None:
    from matplotlib import pyplot

    figure, (by_size, by_ratio, cost) = pyplot.subplots(1, 3, figsize=(12, 3.6), layout="tight")
    for base, colour in zip(BASES, ("tab:blue", "tab:orange"), strict=True):
        for attributes, style in ((1, "o-"), (6, "s--")):
            some = pick(rows, base=base, attributes=attributes, ratio=RATIO, locate="parallel")
            sizes, label = [row["peers"] for row in some], f"d = {base}, m = {attributes}"
            by_size.plot(sizes, [row["hops"] for row in some], style, color=colour, label=label)
            cost.plot(sizes, [row["messages"] for row in some], style, color=colour)
        bounds = [row["hops_bound"] for row in some]
        by_size.plot(sizes, bounds, ":", color=colour, label=f"Theorem 1, d = {base}")
        some = pick(rows, base=base, attributes=6, peers=RATIO_PEERS, locate="parallel")
        ratios = [row["ratio"] for row in some]
        by_ratio.plot(ratios, [row["hops"] for row in some], "s--", color=colour)
    by_size.set(xlabel="peers", ylabel="mean hops", title=f"Delay, at ratio {RATIO}", ylim=0)
    by_ratio.set(xlabel="range ratio", title=f"Delay, at {RATIO_PEERS:,} peers", ylim=(0, 35))
    cost.set(xlabel="peers", ylabel="messages", title=f"Cost, at ratio {RATIO}", yscale="log")
    by_size.legend(fontsize=8, ncols=2, loc="center right")
    figure.savefig(file, dpi=90)


@click.command(help=__doc__)
@click.option("--jobs", type=click.IntRange(min=1), help="Processes to use.  [default: one a core]")
@click.option(
    "--figures",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Keep the figures in this file, and measure only what it lacks.",
)
@click.option("--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw to this file.")
def main(jobs: int | None, figures: Path | None, plot: Path | None) -> None:
    rows = json.loads(figures.read_text()) if figures and figures.exists() else []
    settings = [(n, d) for n in SIZES for d in BASES if not pick(rows, peers=n, base=d)]
    with ProcessPoolExecutor(jobs, max_tasks_per_child=1) as pool:
        for some in pool.map(run, settings):
            rows += some
            if figures:
                figures.write_text(json.dumps(rows))
    print_tables(rows)
    if plot:
        draw(rows, plot)


if __name__ == "__main__":
    main()
