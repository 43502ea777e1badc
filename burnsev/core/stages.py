"""The stages of a fire's run, which a progress bar names."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal, get_args

# Each is the code of a notice.
Stage = Literal["stage_search", "stage_open", "stage_measure", "stage_publish"]
STAGES: tuple[Stage, ...] = get_args(Stage)

_listeners: list[Callable[[Stage], object]] = []


def begin(stage: Stage) -> None:
    """Tell this process's listeners that some fire has reached a stage."""
    for listener in _listeners:
        listener(stage)


@contextmanager
def told_to(listener: Callable[[Stage], object]) -> Iterator[None]:
    """Call a function as each stage begins, from whichever thread begins it."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
