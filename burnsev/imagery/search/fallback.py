"""The catalogs that a run may use, in order. Each stands in for those before it while they are down."""

import logging
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from time import monotonic
from typing import Any, TypeVar

from burnsev.errors import BurnsevError, CatalogError, InputError, NoTokenError, redact
from burnsev.imagery.search import providers
from burnsev.imagery.search.catalog import ApiCatalog, Catalog, open_one
from burnsev.io import net, outages
from burnsev.io.access import has_earthdata_login

log = logging.getLogger(__name__)

T = TypeVar("T")

_VARIABLE = "BURNSEV_CATALOG"


def default_catalog() -> str:
    """Name the catalog to use when none is given: BURNSEV_CATALOG, or else the default provider."""
    return os.environ.get(_VARIABLE) or providers.DEFAULT


def locations_in(given: Any) -> list[Any]:
    """Split a list of catalogs, or their names joined by commas. Items are one catalog."""
    if (
        isinstance(given, list | tuple)
        and given
        and all(isinstance(each, str | os.PathLike) for each in given)
    ):
        return list(map(os.fspath, given))
    if not isinstance(given, str) or "," not in given or _exists(given):
        return [given]
    found: list[str] = []
    for part in given.split(","):
        # An address may have commas of its own, as in a box.
        begins_anew = (
            providers.provider_for(part.strip()) or re.match(r"\s*\w+://", part) or _exists(part.strip())
        )
        if found and net.is_remote(found[-1]) and "?" in found[-1] and not begins_anew:
            found[-1] += f",{part}"
        elif part.strip():
            found.append(part.strip())
    return found or [given]


def _exists(path: str) -> bool:
    return os.path.exists(Path(path).expanduser())  # noqa: PTH110  This one takes names that are too long.


@dataclass
class _Member:
    name: str
    opener: Callable[[], Catalog]
    down_at: float = 0
    failure: str = ""

    @cached_property
    def catalog(self) -> Catalog:
        return self.opener()


class Catalogs:
    """The catalogs that the user listed, or with none the default provider and its free stand-ins."""

    def __init__(self, given: Any, collections: Sequence[str] = (), sensor: str | None = None) -> None:
        # An empty list of Items must not fall back on a public provider.
        given = os.environ.get(_VARIABLE) or None if given is None or given == "" else given
        if given is None and not collections:
            self._members = [
                _Member(each.name, partial(ApiCatalog, each.address, each)) for each in _defaults(sensor)
            ]
            return
        self._members = [
            _Member(redact(str(location)), partial(open_one, location, collections))
            for location in locations_in(providers.DEFAULT if given is None else given)
        ]
        if len(self._members) == 1:
            try:
                _ = self.first
            except CatalogError as error:
                raise InputError(error.cause, error.remedy) from error
            return
        # A slip in a name should show now, and not in the hour of need.
        for member in self._members:
            if not net.is_remote(member.name):
                _ = member.catalog
        is_of_use = partial(_may_have, sensor)
        self._members = list(filter(is_of_use, self._members)) or self._members[:1]

    @property
    def is_single(self) -> bool:
        return len(self._members) == 1

    @property
    def first(self) -> Catalog:
        return self._members[0].catalog

    def opened(self) -> list[Catalog]:
        """List the catalogs that are open, or that open without a request."""
        return [
            each.catalog for each in self._members if "catalog" in vars(each) or not net.is_remote(each.name)
        ]

    def use(self, work: Callable[[Catalog, Mapping[str, str]], T]) -> T:
        """Do `work` with the first catalog that is up, telling it which were down and why.

        What a stand-in lacks proves nothing. If none will do, the first is waited for.
        """
        down: dict[str, str] = {}
        for member in () if self.is_single else self._members:
            if not member.failure or monotonic() - member.down_at > outages.patience_s():
                try:
                    with outages.no_outage_wait():
                        return work(member.catalog, down)
                except (CatalogError, NoTokenError) as error:
                    member.down_at, member.failure = monotonic(), error.cause
                    log.warning("%s. Trying the next catalog.", error.cause.rstrip("."))
                except BurnsevError as error:
                    if not down:
                        raise
                    log.warning("%s cannot stand in. %s.", member.name, error.cause.rstrip("."))
                    continue
            down[member.catalog.name if "catalog" in vars(member) else member.name] = member.failure
        result = work(self.first, {})
        self._members[0].failure = ""
        return result


def _may_have(sensor: str | None, member: _Member) -> bool:
    return not (sensor and providers.provider_for(member.name)) or sensor in member.catalog.sensors


def _defaults(sensor: str | None) -> list[providers.Provider]:
    """List the default provider and its stand-ins, of those that have the sensor."""
    first, *free, nasa = (
        provider.free()
        for name in (providers.DEFAULT, *providers.FREE, providers.NASA)
        if (provider := providers.provider_for(name))
    )
    # Without a named sensor, NASA could stand in with far coarser pixels.
    others = [*free, nasa] if sensor and has_earthdata_login() else free
    if first.address != first.url:  # Whoever points it elsewhere does not expect a public host to be asked.
        others = [provider for provider in others if provider.address != provider.url]
    if sensor and sensor not in first.sensors:
        return [nasa if sensor in nasa.sensors and (nasa in others or first.address == first.url) else first]
    return [first, *(provider for provider in others if not sensor or sensor in provider.sensors)]


def open_catalog(given: Any = None) -> Catalog:
    """Open the catalog that is given or the default one, or the first of a list that is up."""

    def connected(catalog: Catalog, _down: Mapping[str, str]) -> Catalog:
        if isinstance(catalog, ApiCatalog) and not catalogs.is_single:
            catalog.connect()
        return catalog

    catalogs = Catalogs(default_catalog() if given is None or given == "" else given)
    return catalogs.use(connected)
