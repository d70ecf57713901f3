"""`ringseek cluster`: deciding what each local peer is given. `supervisor` runs them."""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any, get_args

import click

from peer.cli.child import PeerPlan
from peer.cli.sample import SITES, site_lines, site_name
from peer.tuning import Locate
from protocol import limits
from protocol.address import API_PORT

_FILE = click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path)


@click.command()
@click.option(
    "--peers",
    metavar="N",
    type=click.IntRange(1, 256),
    default=3,
    show_default=True,
    help="How many processes.",
)
@click.option("--sample", is_flag=True, help="Share a made-up fleet among the peers.")
@click.option(
    "--resources",
    metavar="FILE...",
    multiple=True,
    type=_FILE,
    help="Files to deal out, one to each peer in turn.",
)
@click.argument("more_resources", metavar="", nargs=-1, type=click.UNPROCESSED)
@click.option(
    "--api-port",
    metavar="PORT",
    type=click.IntRange(0, 65535),
    default=API_PORT,
    show_default=True,
    help="The first peer's; the rest count up. 0 takes any free ports.",
)
@click.option(
    "--peer-port",
    metavar="PORT",
    type=click.IntRange(0, 65535),
    default=0,
    show_default=True,
    help="The same, for the peer protocol.",
)
@click.option(
    "--arity",
    metavar="K",
    type=click.IntRange(limits.MIN_ARITY, limits.MAX_ARITY),
    help="Of the ring; 2 is Chord.  [default: 16]",
)
@click.option(
    "--ring-threshold",
    metavar="N",
    type=click.IntRange(1, limits.KEYWORD_ENTRIES),
    help="Entries at which a keyword gets a ring of its own.",
)
@click.option(
    "--capacity",
    metavar="N",
    type=click.IntRange(0, limits.KEYWORD_ENTRIES),
    help="Keyword entries that each peer offers to hold.",
)
@click.option(
    "--kautz-base",
    metavar="D",
    type=click.IntRange(limits.MIN_KAUTZ_BASE, limits.MAX_KAUTZ_BASE),
    help="Of the DK overlay.",
)
@click.option(
    "--leaf-size",
    metavar="N",
    type=click.IntRange(1, limits.LEAF_POINTS),
    help="The most points in a leaf of a range index.",
)
@click.option(
    "--locate",
    type=click.Choice(get_args(Locate)),
    help="How range queries find their first tree node.",
)
@click.option("--no-host-facts", is_flag=True, help="Do not publish the resource 'host'.")
@click.option(
    "--secret-file",
    metavar="FILE",
    # Not resolved: the peers follow a link that is pointed at a new secret.
    type=click.Path(path_type=Path),
    help="A secret from 'ringseek keygen': turns on mutual TLS.",
)
@click.option(
    "--data-dir",
    metavar="DIR",
    type=click.Path(file_okay=False, resolve_path=True, path_type=Path),
    help="Keep the peers' data and logs here.  [default: temporary]",
)
def cluster(
    resources: tuple[Path, ...],
    more_resources: tuple[str, ...],
    data_dir: Path | None,
    **options: Any,
) -> None:
    """Run several real peers on this machine, until Ctrl-C."""
    from peer.cli.supervisor import supervise

    # A shell turns `--resources *.jsonl` into one option and many arguments.
    if more_resources and not resources:
        raise click.UsageError(f"Got unexpected extra argument ({more_resources[0]})")
    files = [*resources, *(Path(str(_FILE(file))) for file in more_resources)]
    for flag in ("api_port", "peer_port"):
        if options[flag] + options["peers"] - 1 > 65535:
            raise click.UsageError(f"--{flag.replace('_', '-')} leaves too few ports above it")

    with ExitStack() as stack:
        try:
            root = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory("-ringseek")))
            plans = _plan(root, files, **options)
        except OSError as error:
            raise click.ClickException(f"cannot write {error.filename}: {error.strerror}") from None
        supervise(plans, sample=options["sample"])


def _plan(
    root: Path,
    files: list[Path],
    *,
    peers: int,
    sample: bool,
    api_port: int,
    peer_port: int,
    no_host_facts: bool,
    **passed_on: object,
) -> list[PeerPlan]:
    shared = [
        f"--{flag.replace('_', '-')}={value}"
        for flag, value in passed_on.items()
        if value is not None
    ]
    plans: list[PeerPlan] = []
    for index in range(peers):
        directory = root / f"peer-{index + 1}"
        directory.mkdir(parents=True, exist_ok=True)
        share = files[index::peers]
        name = share[0].stem if share else site_name(index + 1) if sample else directory.name
        if name in (plan.name for plan in plans):
            name += f"-{index + 1}"
        if sample:
            sites = range(index + 1, max(peers, len(SITES)) + 1, peers)
            share.append(directory / "sample.jsonl")
            share[-1].write_text("".join(map(site_lines, sites)))
        flags = [
            f"--api=127.0.0.1:{api_port and api_port + index}",
            f"--listen=127.0.0.1:{peer_port and peer_port + index}",
            *(f"--resources={file}" for file in share),
            *(["--no-host-facts"] if no_host_facts else []),
            *shared,
        ]
        plans.append(PeerPlan(name, directory, flags))
    return plans
