"""All printing by the commands.

Results go to standard output and all else to standard error. Users' text is printed as plain text.
"""

import json
import logging
import os
import re
import shlex
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import chain, zip_longest
from typing import TYPE_CHECKING, Any, TextIO

from cachetools import TTLCache
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text
from typer.main import get_command

from burnsev.api.results import IncompleteError, log, outcome_warnings
from burnsev.errors import BurnsevError, InputError, redact, respelled

if TYPE_CHECKING:
    from burnsev.jobs.outcome import Outcome

_WIDEST_PADDING = 60


def _discard(stream: TextIO) -> None:
    """Send a stream to the null device once its reader has gone, as `head` does.

    The command goes on, because it may have files still to write.
    """
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _write(texts: Iterable[str], stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    try:
        stream.writelines(texts)
        stream.flush()
    except BrokenPipeError:
        _discard(stream)


class _Status(Console):
    def on_broken_pipe(self) -> None:
        _discard(sys.stderr)


# It finds the current standard error at each write, and prints above a progress bar.
status = _Status(stderr=True, highlight=False, markup=False, emoji=False, soft_wrap=True)


def printable(text: str) -> str:
    """Replace control characters, which could drive the terminal, and lone surrogates."""
    return re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "\N{REPLACEMENT CHARACTER}", text)


@cache
def program() -> Any:
    """Build the command, with all those under it, which takes a tenth of a second."""
    from burnsev.cli import app

    return get_command(app)


@cache
def _flags() -> set[str]:
    root = program()
    return {
        flag
        for each in (root, *getattr(root, "commands", {}).values())
        for p in each.params
        for flag in (*p.opts, *p.secondary_opts)
    }


def _as_flag(name: str, value: str | None) -> str:
    flag = f"--{'no-' if value == 'false' else ''}{name.replace('_', '-')}"
    if flag not in _flags():
        return f"`{name}`" if value is None else f"--set {name}={value}"
    return (
        flag
        if value in (None, "true", "false")
        else f'{flag} "{value}"'
        if re.search(r"[\s()&;|<>'*]", value)
        else f"{flag} {value}"
    )


def typed(*words: object) -> str:
    """Write a command as this system's shell takes it."""
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(list(map(str, words)))


def with_flags(message: str) -> str:
    """Spell the settings that a message names as the command line takes them."""
    return respelled(message, _as_flag)


def _say(message: object, label: str = "", style: str = "") -> None:
    line = printable(with_flags(str(message)))
    if status.is_terminal or not sys.stderr:
        status.print(Text.assemble((label, style), line))
    else:  # Rich would take a fifth of the time of the process that feeds a cluster.
        _write([f"{label}{line}\n"], sys.stderr)


def note(message: object) -> None:
    """Print a remark to standard error."""
    _say(message)


def warning(message: object) -> None:
    """Print a warning to standard error."""
    _say(message, "Warning: ", "yellow")


def error(message: object) -> None:
    """Print an error to standard error."""
    _say(message, "Error: ", "bold red")


def warnings(messages: Iterable[object]) -> None:
    """Print each message as a warning."""
    for message in messages:
        warning(message)


def errors(messages: Iterable[object]) -> None:
    """Print each message as an error."""
    for message in messages:
        error(message)


def show_traceback(exception: BaseException) -> None:
    """Print a traceback to standard error, without the secrets in its URLs."""

    status.print(redact("".join(traceback.format_exception(exception))))


def result(line: str = "") -> None:
    """Print a line to standard output, replacing characters that its encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    _write([printable(line).encode(encoding, "replace").decode(encoding) + "\n"])


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], numbers: Sequence[str] = ()) -> None:
    """Print a table, with the columns named in `numbers` aligned to the right.

    Cells are never wrapped or cut, so that an id can be copied or searched for.
    """
    lines = [headings, *([printable(cell) for cell in row] for row in rows)]
    widths = [
        min(max(map(cell_len, column)), _WIDEST_PADDING) for column in zip_longest(*lines, fillvalue="")
    ]
    for line in lines:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=False))
        cells = (
            gap + cell if name in numbers else cell + gap
            for name, cell, gap in zip(headings, line, gaps, strict=False)
        )
        result("  ".join(cells).rstrip())


def json_result(values: Mapping[str, Any] | Sequence[Any]) -> None:
    """Print a result as JSON."""
    _write([json.dumps(values, indent=1, allow_nan=False) + "\n"])


def named_numbers(values: Mapping[str, float | None]) -> None:
    """Print each number on a line of its own, after its name."""
    width = max(18, *map(len, values))
    for name, value in values.items():
        digits = 0 if isinstance(value, int) else 1 if name.endswith(("_ha", "_m")) else 4
        result(f"{name:<{width}}{'' if value is None else f'{value:,.{digits}f}':>14}".rstrip())


def feature_collection(features: Iterable[Any]) -> None:
    """Print features as a GeoJSON FeatureCollection.

    Each is written on its own line, so that a million need no second copy in memory.
    """
    lines = (f"{',' if n else ''}\n{json.dumps(each.__geo_interface__)}" for n, each in enumerate(features))
    _write(chain(['{"type": "FeatureCollection", "features": ['], lines, ["\n]}\n"]))


def decimal(value: float | None) -> str:
    """Format a number to three decimals, or None as an empty string."""
    return "" if value is None else f"{value:.3f}"


def progress(outcome: "Outcome", number: int, total: int) -> None:
    """Print that one more job has ended, with its error or a new product's warnings."""
    note(f"[{number}/{total}] {outcome.label}: {outcome.state}")
    if outcome.error:
        error(f"{outcome.label}: {outcome.error}")
    else:
        warnings(f"{outcome.label}: {text}" for text in outcome_warnings(outcome))


def exit_status(failures: Sequence[BurnsevError | None]) -> int:
    """Give 0 if every product was done, 2 if all failed on bad input, and otherwise 1.

    `failures` has one entry for each product, which is None if it was done.
    """
    if not any(failures):
        return 0
    return 2 if all(isinstance(failure, InputError) for failure in failures) else 1


def call(function: Callable[..., Any], **keywords: Any) -> tuple[Any, int]:
    """Call a function, print the errors of any parts that fail, and give its result and the exit status."""
    try:
        return function(**keywords), 0
    except IncompleteError as partly:
        errors(partly.errors)
        return partly.result, 1 if len(partly.result) else exit_status(partly.errors)


class _Handler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._said: TTLCache[str, None] = TTLCache(10_000, 600)  # The portal runs for months.

    def emit(self, record: logging.LogRecord) -> None:
        # Each block of a damaged scene reports it.
        if (message := record.getMessage()) not in self._said:
            self._said[message] = None
            (warning if record.levelno >= logging.WARNING else note)(message)
        if record.exc_info and record.exc_info[1]:
            show_traceback(record.exc_info[1])


@contextmanager
def logging_to_stderr(level: int) -> Iterator[None]:
    """Show burnsev's log on standard error while the context lasts.

    Other libraries' logs stay off, because they print URLs with their tokens.
    """
    logger, handler, silence = logging.getLogger("burnsev"), _Handler(), logging.NullHandler()
    logger.setLevel(level)
    log.setLevel(logging.INFO)  # The remarks of the Python functions.
    logger.addHandler(handler)
    logging.root.addHandler(silence)
    try:
        yield
    finally:
        log.setLevel(logging.NOTSET)
        logger.removeHandler(handler)
        logging.root.removeHandler(silence)
