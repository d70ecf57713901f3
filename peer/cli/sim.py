"""`ringseek sim`."""

import os
import sys
from collections.abc import Callable, Coroutine, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar, get_args

import click

from peer.cli.output import print_json, print_table, warn
from peer.tuning import Locate, Tuning
from protocol import limits

if TYPE_CHECKING:
    from peer.search.request import FingerProbe, HostsProbe

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

_POSITIVE = click.IntRange(min=1)
_SHARE = click.FloatRange(0, 1, min_open=True)
_arity = click.option(
    "--arity", type=click.IntRange(limits.MIN_ARITY, limits.MAX_ARITY), default=16
)


def _experiment(peers: int, runs: int | None) -> Callable[[F], F]:
    """The options that the experiments share."""

    def decorate(command: F) -> F:
        for option in (
            click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
            click.option("--seed", type=int, default=0, help="The same seed, the same figures."),
            *([click.option("--runs", type=_POSITIVE, default=runs)] if runs else []),
            click.option("--peers", type=_POSITIVE, default=peers),
        ):
            command = option(command)
        return command

    return decorate


def _simulate(main: Coroutine[Any, Any, T]) -> T:
    from peer.sim.logs import configure_logging
    from peer.sim.loop import collecting_afterwards, simulate

    configure_logging(verbose=False)
    with collecting_afterwards():
        return simulate(main)


@contextmanager
def _progress(steps: int) -> Iterator[Callable[[], None]]:
    with click.progressbar(length=steps, file=sys.stderr, hidden=not sys.stderr.isatty()) as bar:
        yield partial(bar.update, 1)


def _rounded(value: object) -> object:
    return f"{value:,.2f}" if isinstance(value, float) else "-" if value is None else value


def _show(figures: Mapping[str, object], as_json: bool) -> None:
    if as_json:
        print_json(figures)
    else:
        print_table((name, _rounded(value)) for name, value in figures.items())


@click.group(context_settings={"show_default": True})
def sim() -> None:
    """Run the shipped peer code on a simulated network, in virtual time."""


@sim.command()
@_experiment(peers=1000, runs=100)
@_arity
@click.option("--rate", type=click.FloatRange(min=0), default=0.01, help="Matches a peer.")
@click.option("--want", type=click.IntRange(1, limits.RESULTS), default=100)
@click.option(
    "--strategy", type=click.Choice(["auto", "dynamic", "dq-dht", "broadcast"]), default="dynamic"
)
@click.option("--probe-finger", type=_POSITIVE, help="For dq-dht: V, as a finger's number.")
@click.option("--probe-levels", type=click.IntRange(min=0), help="For dq-dht: L.")
@click.option("--probe-hosts", type=_POSITIVE, help="For dq-dht: H_P.")
@click.option("--estimate-hosts", type=_POSITIVE, help="For dq-dht: H_E.")
@click.option(
    "--per-peer", type=_POSITIVE, default=1, help="Resources on a peer. All match or none."
)
@click.option("--arc", type=_SHARE, default=1.0, help="The share of the ring that has the matches.")
@click.option(
    "--jitter", type=click.FloatRange(0, 2), default=0.0, help="Sigma of log-normal link delays."
)
def search(**flags: Any) -> None:
    """Count the messages and the hop times that it takes to find --want resources."""
    from peer.sim.search import Bench, Figures, Trial

    if not flags["rate"] <= flags["per_peer"]:
        raise click.UsageError("--rate cannot be more than --per-peer; 1% is written 0.01")
    trial = Trial(
        rate=flags["rate"],
        want=flags["want"],
        strategy=flags["strategy"],
        probe=_probe(flags),
        arc=flags["arc"],
    )

    async def measure() -> Figures:
        bench = await Bench.build(
            flags["peers"],
            flags["arity"],
            flags["seed"],
            per_peer=flags["per_peer"],
            jitter=flags["jitter"],
        )
        with _progress(flags["runs"]) as step:
            return await bench.measure(trial, flags["runs"], step)

    _show(asdict(_simulate(measure())), flags["as_json"])


def _probe(flags: Mapping[str, Any]) -> "FingerProbe | HostsProbe | None":
    from peer.search.request import FingerProbe, HostsProbe

    finger, levels = flags["probe_finger"], flags["probe_levels"]
    hosts, estimate = flags["probe_hosts"], flags["estimate_hosts"]
    given = [value is not None for value in (finger, levels, hosts, estimate)]
    if not any(given):
        return None
    if flags["strategy"] != "dq-dht":
        raise click.UsageError("a probe can be given only with --strategy dq-dht")
    if given == [True, True, False, False]:
        return FingerProbe(finger, levels)
    if given == [False, False, True, True] and estimate <= hosts:
        return HostsProbe(hosts, estimate)
    raise click.UsageError(
        "give --probe-finger with --probe-levels, "
        "or --probe-hosts with an --estimate-hosts that is no larger"
    )


@sim.command()
@_experiment(peers=1000, runs=1000)
@_arity
@click.option("--keywords", type=_POSITIVE, default=1000)
@click.option(
    "--capacity",
    type=click.IntRange(min=20),
    default=400,
    help="Entries that a peer offers. It is small, so that rings have many members.",
)
def keyword(**flags: Any) -> None:
    """Count the hops of keyword lookups, in rings that form under load."""
    from peer.sim.keyword import measure_keywords

    peers, runs = flags["peers"], flags["runs"]
    tuning = Tuning(arity=flags["arity"], capacity=flags["capacity"])
    with _progress(runs) as step:
        figures = _simulate(
            measure_keywords(peers, flags["keywords"], runs, tuning, flags["seed"], step)
        )
    _show(asdict(figures), flags["as_json"])


@sim.command("range")
@_experiment(peers=1000, runs=100)
@click.option(
    "--kautz-base",
    type=click.IntRange(limits.MIN_KAUTZ_BASE, limits.MAX_KAUTZ_BASE),
    default=Tuning().kautz_base,
)
@click.option("--attributes", type=click.IntRange(1, limits.RANGE_ATTRIBUTES), default=1)
@click.option("--ratio", type=_SHARE, default=0.2, help="The share of each axis that is asked for.")
@click.option("--locate", type=click.Choice(get_args(Locate)), default=Tuning().locate)
def range_queries(**flags: Any) -> None:
    """Count the hops and the messages of range queries, on uniform points."""
    from peer.sim.ranges import RangeBench

    async def measure() -> dict[str, object]:
        bench = await RangeBench.build(flags["peers"], flags["kautz_base"], flags["seed"])
        await bench.stock(flags["attributes"])
        with _progress(flags["runs"]) as step:
            figures = await bench.measure(flags["ratio"], flags["locate"], flags["runs"], step)
        return asdict(figures) | asdict(await bench.measure_routes()) | {"leaves": bench.leaves}

    _show(_simulate(measure()), flags["as_json"])


@sim.command()
@_experiment(peers=1000, runs=10)
def mix(peers: int, runs: int, seed: int, as_json: bool) -> None:
    """Count the messages of `auto`, beside those of the best single strategy for each query."""
    from peer.sim.mix import MIX, measure_mix

    with _progress(runs * len(MIX)) as step:
        figures = asdict(_simulate(measure_mix(peers, runs, seed, step)))
    if not as_json:
        rows = figures.pop("rows")
        print_table([list(rows[0]), *(list(map(_rounded, row.values())) for row in rows)])
        click.echo()
    _show(figures, as_json)


@sim.command()
@_experiment(peers=1000, runs=None)
@_arity
def idle(peers: int, arity: int, seed: int, as_json: bool) -> None:
    """Count a peer's contacts and its traffic, with all upkeep on and no queries."""
    from peer.sim.idle import PERIOD_S, PERIODS, measure_idle

    with _progress((1 + PERIODS) * PERIOD_S) as step:
        figures = asdict(_simulate(measure_idle(peers, arity, seed, step)))
    if as_json:
        print_json(figures)
        return
    yardstick, kinds = figures.pop("k_log_k_n"), figures.pop("kinds")
    rows = [[name, *map(_rounded, spread.values())] for name, spread in figures.items()]
    print_table([["a peer", "mean", "max"], *rows, ["k_log_k_n", _rounded(yardstick), ""]])
    click.echo()
    print_table([("kind", "messages_per_s"), *((k, f"{n:.4f}") for k, n in kinds.items())])


@sim.command()
@_experiment(peers=40, runs=10)
@click.option("--jobs", type=_POSITIVE, help="Processes to use.  [default: one a core]")
@click.option("--verbose", is_flag=True, help="Log each fault, and what the peers made of it.")
def faults(
    peers: int, runs: int, seed: int, as_json: bool, jobs: int | None, verbose: bool
) -> None:
    """Play histories of faults, and check every answer and the healing.

    The runs take the seeds from --seed upwards. A seed always replays exactly.
    """
    from concurrent.futures import ProcessPoolExecutor

    from peer.sim.faults import run_history
    from peer.sim.logs import configure_logging

    jobs = 1 if verbose else min(runs, jobs or os.cpu_count() or 1)
    pool = ProcessPoolExecutor(jobs, initializer=partial(configure_logging, verbose=verbose))
    failed: list[int] = []
    answers = complete = 0
    try:
        with _progress(runs) as step:
            for report in pool.map(partial(run_history, peers=peers), range(seed, seed + runs)):
                step()
                answers, complete = answers + report.answers, complete + report.complete
                if report.failure is not None:
                    failed.append(report.seed)
                    warn(f"seed {report.seed} failed: {report.failure}")
    finally:
        pool.shutdown(cancel_futures=True)
    _show({"runs": runs, "failed_seeds": failed, "answers": answers, "complete": complete}, as_json)
    if failed:
        warn(f"replay: ringseek sim faults --peers {peers} --seed {failed[0]} --runs 1 --verbose")
        raise click.exceptions.Exit(1)
