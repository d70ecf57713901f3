"""Rerun every printed figure of the DQ-DHT papers, and `dynamic` beside them.

Prints the tables of docs/papers.md and docs/benchmarks.md, and draws their plots if matplotlib
is installed. Exits 1 if a figure misses its target.
"""

import gc
import os
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import NamedTuple

import click

from peer.search.request import FingerProbe, HostsProbe
from peer.sim.loop import simulate
from peer.sim.search import Bench, Figures, Trial

PEERS = 50_000
WANT = 100
RATES = [0.0025 * 2**n for n in range(8)]
ARITIES = [2, 4, 8, 16]
ARITY_RATE = 0.04


class Setting(NamedTuple):
    arity: int
    rate: float
    probe: FingerProbe | HostsProbe | None
    """None stands for `dynamic`."""

    def __str__(self) -> str:
        if isinstance(self.probe, FingerProbe):
            return f"k={self.arity}, V={{F{self.probe.finger}}}, L={self.probe.levels}"
        if isinstance(self.probe, HostsProbe):
            return f"k={self.arity}, H_P={self.probe.hosts}, H_E={self.probe.estimate}"
        return f"k={self.arity}, dynamic"


RECOMMENDED = FingerProbe(11, 4)
HOSTS = HostsProbe(2000, 1000)

# Messages and time, where the papers give them.
PRINTED: dict[Setting, tuple[float | None, float | None]] = {
    Setting(2, 0.0025, FingerProbe(8, 5)): (48_735, 22.3),
    Setting(2, 0.01, FingerProbe(8, 5)): (25_207, None),
    Setting(2, 0.32, FingerProbe(8, 5)): (360, 16.1),
    Setting(2, 0.01, FingerProbe(11, 5)): (14_341, None),
    Setting(2, 0.0025, FingerProbe(14, 5)): (46_473, 24.4),
    Setting(2, 0.01, FingerProbe(14, 5)): (13_169, None),
    Setting(2, 0.32, FingerProbe(14, 5)): (8_159, 5.2),
    Setting(2, 0.01, FingerProbe(11, 2)): (34_654, 17.1),
    Setting(2, 0.01, RECOMMENDED): (15_025, None),
    Setting(2, 0.01, FingerProbe(11, 8)): (14_259, 25.2),
    Setting(2, 0.005, HostsProbe(2000, 250)): (31_209, 22.53),
    Setting(2, 0.005, HostsProbe(2000, 2000)): (25_889, 29.58),
    Setting(2, 0.005, HOSTS): (None, 24.46),
    Setting(2, 0.32, HOSTS): (None, 5.02),
    Setting(8, 0.005, HOSTS): (None, 12.74),
    Setting(8, 0.32, HOSTS): (None, 4.0),
}
BY_RATE = {
    "DQ-DHT, k=2, V={F11}, L=4": [Setting(2, rate, RECOMMENDED) for rate in RATES],
    "dynamic, k=16": [Setting(16, rate, None) for rate in RATES],
}
BY_ARITY = {
    "DQ-DHT, H_P=2000, H_E=1000": [Setting(arity, ARITY_RATE, HOSTS) for arity in ARITIES],
    "dynamic": [Setting(arity, ARITY_RATE, None) for arity in ARITIES],
}

Measured = dict[Setting, Figures]


def measure(setting: Setting, runs: int, seed: int) -> Figures:
    """Just what `ringseek sim search` does with the same flags."""
    strategy = "dq-dht" if setting.probe else "dynamic"
    trial = Trial(rate=setting.rate, want=WANT, strategy=strategy, probe=setting.probe)

    async def run() -> Figures:
        return await (await Bench.build(PEERS, setting.arity, seed)).measure(trial, runs)

    figures = simulate(run())
    gc.unfreeze()
    gc.collect()
    return figures


def measure_all(runs: int, seed: int, jobs: int) -> Measured:
    curves = [*BY_RATE.values(), *BY_ARITY.values()]
    settings = {*PRINTED, *(setting for curve in curves for setting in curve)}
    measured: Measured = {}
    with ProcessPoolExecutor(jobs) as pool:
        slowest_first = sorted(settings, key=lambda setting: setting.rate)
        running = {pool.submit(measure, each, runs, seed): each for each in slowest_first}
        with click.progressbar(
            as_completed(running), length=len(running), label="Simulating", file=sys.stderr
        ) as finished:
            for future in finished:
                measured[running[future]] = future.result()
    return measured


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|")


def report_papers(measured: Measured) -> list[str]:
    misses = []
    row("Setting", "r", "Messages: printed", "measured", "Time: printed", "measured")
    row("---", *["---:"] * 5)
    for setting, (messages, time) in PRINTED.items():
        ours, cells = measured[setting], []
        for printed, value, shape in (
            (messages, ours.query_messages, ",.0f"),
            (time, ours.time, ".1f"),
        ):
            if printed is None:
                cells += ["", format(value, shape)]
                continue
            cells += [f"{printed:,}", f"{value:{shape}} ({value / printed - 1:+z.0%})"]
            if abs(value / printed - 1) > 0.2:
                misses.append(f"{setting} at {setting.rate:.2%}: {value:.1f} against {printed}")
        row(setting, f"{100 * setting.rate:g}%", *cells)
    return misses


def report_dynamic(measured: Measured) -> list[str]:
    theirs, ours = ([measured[setting] for setting in curve] for curve in BY_RATE.values())
    floors = [WANT / rate for rate in RATES]
    row("r", *(f"{100 * rate:g}%" for rate in RATES))
    row("---", *["---:"] * len(RATES))
    row("Floor", *(f"{floor:,.0f}" for floor in floors))
    for name, curve in (("dq-dht", theirs), ("dynamic", ours)):
        pairs = list(zip(curve, floors, strict=True))
        row(f"`{name}`: query messages / floor", *(f"{f.query_messages / n:.2f}" for f, n in pairs))
        row(f"`{name}`: all messages / floor", *(f"{f.all_messages / n:.2f}" for f, n in pairs))
        row(f"`{name}`: time", *(f"{f.time:.1f}" for f in curve))
    ratio = sum(f.time for f in ours) / sum(f.time for f in theirs)
    print(f"\nSummed over the rates, dynamic takes {ratio:.2f} of the time of dq-dht.")
    worst = max(f.query_messages / floor for f, floor in zip(ours, floors, strict=True))
    return [f"dynamic: {worst:.2f} times the floor"] * (worst > 1.2) + [
        f"dynamic: {ratio:.2f} of the time"
    ] * (ratio > 0.9)


def draw(measured: Measured, path: Path) -> None:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        click.echo("No plot: install the extra, ringseek[plot].", err=True)
        return
    figure = Figure(figsize=(10, 7), layout="constrained")
    figure.suptitle(f"{PEERS:,} peers, {WANT} results wanted")
    by_rate, by_arity = figure.subplots(2, 2)
    percents = [100 * rate for rate in RATES]
    for (messages, time), curves, ticks, label in (
        (by_rate, BY_RATE, percents, "replication rate (%)"),
        (by_arity, BY_ARITY, ARITIES, f"arity, at a rate of {ARITY_RATE:.0%}"),
    ):
        for name, curve in curves.items():
            messages.plot(
                ticks, [measured[each].query_messages for each in curve], "o-", label=name
            )
            time.plot(ticks, [measured[each].time for each in curve], "o-", label=name)
        messages.plot(ticks, [WANT / each.rate for each in curve], "k:", label="floor")
        for axes, title in ((messages, "query messages"), (time, "time (hops)")):
            axes.set(xscale="log", xlabel=label, ylabel=title)
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.minorticks_off()
            axes.grid(alpha=0.3)
            axes.legend()
    by_rate[0].set_yscale("log")
    for axes in (by_rate[1], *by_arity):
        axes.set_ylim(bottom=0)
    figure.savefig(path, dpi=90)
    click.echo(f"Drew {path}", err=True)


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--runs", type=click.IntRange(min=1), default=100)
@click.option("--seed", default=0)
@click.option("--jobs", type=click.IntRange(min=1), default=os.cpu_count(), help="1 GB each.")
@click.option("--plot", type=click.Path(path_type=Path), default="search.png")
def main(runs: int, seed: int, jobs: int, plot: Path) -> None:
    measured = measure_all(runs, seed, jobs)
    misses = report_papers(measured)
    print()
    misses += report_dynamic(measured)
    misses += [
        f"{setting} at {setting.rate:.2%}: a duplicate or a failed search"
        for setting, figures in measured.items()
        if figures.duplicates or figures.success < 1
    ]
    print(f"\n{len(measured) * runs:,} searches. Targets missed: {'; '.join(misses) or 'none'}.")
    draw(measured, plot)
    sys.exit(1 if misses else 0)


if __name__ == "__main__":
    main()
