"""The `burnsev` command.

Commands import the pipeline only when they run, so that help is instant.
"""

import atexit
import gc
import logging
import sys
from contextlib import nullcontext
from typing import Annotated

import typer

from burnsev.cli import terminal
from burnsev.cli.commands import Group, add_commands
from burnsev.cli.interrupts import stopping_promptly
from burnsev.errors import BurnsevError, InputError, reason
from burnsev.io import certificates
from burnsev.version import __version__

app = typer.Typer(
    cls=Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
add_commands(app)


def _show_version(wanted: bool) -> None:
    if wanted:
        terminal.result(f"burnsev {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
    debug: Annotated[
        bool, typer.Option("--debug", help="Show tracebacks. It works after a command too.")
    ] = False,
) -> None:
    """Map how badly wildfires burned, from open satellite imagery.

    New here? Run `burnsev demo`. For any command, --help gives examples.
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and turn any error into a message and an exit status.

    The status is 2 for bad input and 1 for any other failure. `arguments` defaults to the process's own.
    """
    arguments = sys.argv[1:] if arguments is None else arguments
    debug = "--debug" in arguments
    arguments = [argument for argument in arguments if argument != "--debug"]
    is_server = arguments[:1] in (["serve"], ["service"])  # Each shuts down in its own order.
    # Imports and graphs make many lasting objects, which the collector need not keep looking through.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # A thread that inflates a tile in a millisecond must not then wait five for the GIL.
    sys.setswitchinterval(0.0005)
    certificates.share()
    try:
        with (
            terminal.logging_to_stderr(logging.DEBUG if debug else logging.WARNING),
            nullcontext() if is_server else stopping_promptly(),
        ):
            terminal.program()(arguments, prog_name="burnsev")
    except Exception as error:
        if debug:
            terminal.show_traceback(error)
        if isinstance(error, BurnsevError):
            terminal.error(str(error))
        else:
            terminal.error(
                f"Unexpected {type(error).__name__}: {reason(error)}. Run it again with --debug, and "
                "report what that prints."
            )
        sys.exit(2 if isinstance(error, InputError) else 1)
