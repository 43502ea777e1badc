"""Tables that installed packages can add to, by entry points. `burnsev.plugins` says what they give."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property
from importlib.metadata import entry_points
from typing import Any, TypeVar

from burnsev.errors import reason

log = logging.getLogger(__name__)

T = TypeVar("T")

# A name goes into those of Collections and folders, where these stand for other things.
_RESERVED = ("burned", "custom", "extended", "initial", "mosaic", "mosev", "severuspt")


@cache
def _installed() -> Any:
    return entry_points()


class Registry(Mapping[str, T]):
    """A table of burnsev's own rows, and of plugins' rows, which are loaded only when they are needed.

    `adopt` makes a row from an entry point's name and its object, which must be a `kind`.
    """

    def __init__(self, own: Mapping[str, T], group: str, kind: type, adopt: Callable[[str, Any], T]) -> None:
        self.own, self._group, self._kind, self._adopt = own, group, kind, adopt

    @cached_property
    def outside(self) -> dict[str, T]:
        """The rows that plugins add. A faulty plugin is left out with a warning."""
        rows: dict[str, T] = {}
        for entry in sorted(
            _installed().select(group=self._group), key=lambda entry: (entry.name, entry.value)
        ):
            try:
                if entry.name in (*self.own, *rows, *_RESERVED):
                    raise ValueError("its name is taken")
                if not re.fullmatch("[a-z][a-z0-9]{0,23}", entry.name):
                    raise ValueError("its name should be up to 24 small letters and digits")
                if not isinstance(given := entry.load(), self._kind):
                    raise TypeError(f"it is no burnsev.plugins.{self._kind.__name__}")
                rows[entry.name] = self._adopt(entry.name, given)
            except Exception as error:  # Whatever another package's import raises.
                why = f"{entry.name} ({entry.value}) is left out of {self._group}: {reason(error)}"
                log.warning("%s. Correct or uninstall its package.", why)
        return rows

    def __getitem__(self, name: str) -> T:
        return self.own[name] if name in self.own else self.outside[name]

    def __iter__(self) -> Iterator[str]:
        return iter((*self.own, *self.outside))

    def __len__(self) -> int:
        return len(self.own) + len(self.outside)
