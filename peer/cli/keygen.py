"""`ringseek keygen`."""

import secrets

import click


@click.command()
def keygen() -> None:
    """Print a new cluster secret or API token.

    Keep it in a file that only the peer's user can read:

    \b
      (umask 077; ringseek keygen > secret)
    """
    click.echo(secrets.token_hex(32))
