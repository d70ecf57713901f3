"""Running a click command as a whole program."""

import os
import signal
import sys
from typing import Final, NoReturn

import click

from peer.cli.output import warn

HELP_SETTINGS: Final = {"help_option_names": ["-h", "--help"], "max_content_width": 100}


def run_program(command: click.Command, name: str) -> NoReturn:
    """Run click, but with every failure as one line."""
    try:
        with command.make_context(name, sys.argv[1:]) as context:
            command.invoke(context)
    except click.exceptions.Exit as done:
        sys.exit(done.exit_code)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        warn(error.format_message())
        sys.exit(error.exit_code)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except BrokenPipeError:
        # The reader has all that it wants. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(0)
