"""`ringseek run`."""

from pathlib import Path
from typing import Any

import click

from peer.tuning import Tuning


@click.command()
@click.option("--name", metavar="NAME", help="Shown in results.  [default: the host name]")
@click.option("--listen", metavar="HOST:PORT", help="For other peers.  [default: 127.0.0.1:7400]")
@click.option(
    "--advertise",
    metavar="HOST:PORT",
    help="What other peers dial.  [default: the listen address; for a wildcard, the address that "
    "routes to the seed]",
)
@click.option("--api", metavar="HOST:PORT", help="The HTTP API.  [default: 127.0.0.1:7480]")
@click.option("--join", metavar="HOST:PORT", multiple=True, help="A seed. Repeatable.")
@click.option(
    "--data-dir",
    metavar="DIR",
    help="Holds the identity, resources, index definitions and known peers.  "
    "[default: the user's state directory]",
)
@click.option(
    "--resources",
    metavar="FILE",
    multiple=True,
    help="Loaded at start, and again when it changes. Repeatable.",
)
@click.option(
    "--no-host-facts", is_flag=True, help="Do not publish this machine as the resource 'host'."
)
@click.option(
    "--cluster",
    metavar="NAME",
    help="Peers of different clusters refuse each other.  [default: ringseek]",
)
@click.option("--arity", metavar="K", help="Of the ring, from 2 (Chord) to 32.  [default: 16]")
@click.option(
    "--ring-threshold",
    metavar="N",
    help="Entries at which a keyword gets a ring of its own.  "
    f"[default: {Tuning().ring_threshold}]",
)
@click.option(
    "--capacity",
    metavar="N",
    help=f"Keyword entries that this peer offers to hold.  [default: {Tuning().capacity}]",
)
@click.option(
    "--kautz-base",
    metavar="D",
    help=f"Of the DK overlay, from 2 to 8; the same on every peer.  "
    f"[default: {Tuning().kautz_base}]",
)
@click.option(
    "--leaf-size",
    metavar="N",
    help=f"The most points in a leaf of a range index.  [default: {Tuning().leaf_size}]",
)
@click.option(
    "--locate",
    metavar="PATTERN",
    help="How range queries find their first tree node: d-search, sequential or parallel.  "
    f"[default: {Tuning().locate}]",
)
@click.option(
    "--secret-file",
    metavar="FILE",
    help="The cluster's secret, from 'ringseek keygen': turns on mutual TLS between peers.",
)
@click.option("--api-token-file", metavar="FILE", help="A bearer token that the API requires.")
@click.option("--insecure-peers", is_flag=True, help="Listen beyond loopback with no secret.")
@click.option("--insecure-api", is_flag=True, help="Serve the API beyond loopback with no token.")
@click.option("--log-level", metavar="LEVEL", help="debug, info, warning, error.  [default: info]")
@click.option(
    "--config",
    metavar="FILE",
    type=click.Path(path_type=Path),
    envvar="RINGSEEK_CONFIG",
    help="A TOML file of settings.",
)
# For a parent process that must leave no orphans, whatever happens to it.
@click.option("--stop-with-stdin", is_flag=True, hidden=True)
def run(config: Path | None, stop_with_stdin: bool, **flags: Any) -> None:
    """Start one peer.

    Each flag is also a variable (RINGSEEK_DATA_DIR) and a key of the --config file (data_dir).
    A flag beats a variable, which beats the file.
    """
    from peer.daemon.locks import load_locks
    from peer.daemon.settings import SettingsError, load_settings

    given = {name: value for name, value in flags.items() if value not in (None, (), False)}
    try:
        settings = load_settings(given, config)
        locks = load_locks(settings)
    except SettingsError as error:
        raise click.UsageError(str(error)) from None

    from peer.daemon.process import PeerFailed, run_peer

    try:
        run_peer(settings, locks, stop_with_stdin=stop_with_stdin)
    except PeerFailed as error:
        raise click.ClickException(str(error)) from None
