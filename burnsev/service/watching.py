"""The polling of the sources of fires for what is new or changed."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from pathlib import Path, PurePosixPath
from typing import Any, Literal

from burnsev.core import dates
from burnsev.errors import BurnsevError, redact
from burnsev.fires.choice import Choice, Wanted, choose_fires
from burnsev.fires.feeds import Query
from burnsev.fires.fire import Fire
from burnsev.fires.sources import is_feed
from burnsev.io import net
from burnsev.io.storage import Store
from burnsev.io.tables.formats import SUFFIXES
from burnsev.service.config import ServiceConfig
from burnsev.service.ledger import Ledger, digest

log = logging.getLogger(__name__)

Change = Literal["detected", "updated"]


@dataclass
class Poll:
    """The fires that one poll found new or changed, and what it could not read."""

    changes: list[tuple[Change, Fire]] = field(default_factory=list)
    failures: list[BurnsevError] = field(default_factory=list)  # Of whole sources.
    rejected: list[BurnsevError] = field(default_factory=list)  # Single records.


def region_fires(
    config: ServiceConfig,
    sources: Sequence[str],
    start: date | None = None,
    end: date | None = None,
    previous: Sequence[Fire] = (),
) -> Choice:
    """Read the fires in `sources` that lie in the config's region and are large enough.

    `start` and `end` select by a fire's start. Events that continue those in `previous` keep their ids.
    """
    country = config.country if "effis" in map(str.lower, sources) else None
    query = Query(config.region, start, end, country, config.min_area_ha)
    found = choose_fires(
        Wanted(sources, config.reading, query, (), config.hotspots, list(previous), config.catalog)
    )
    for note in found.notes:
        log.info("%s", note)
    return found


def watch(config: ServiceConfig, emit: Callable[[Change, Fire], None]) -> Poll:
    """Poll the config's sources, and call `emit` for each fire that is new or has changed.

    A fire is recorded, announced, then noted as seen. So a kill can repeat an event, but not lose one.
    """
    ledger, poll = Ledger(config.root, config.name), Poll()
    state: dict[str, Any] = {"fires": {}, "files": {}, **(ledger.store.read_json("watch.json") or {})}
    known = {fire.id: fire for fire in ledger.fires()}
    # Files must be read again if what is kept of them changes.
    terms = config.model_dump_json(include={"region", "min_area_ha", "reading"})
    for location, stamp in _locations(config.watch.sources, poll):
        shown = redact(location)
        if stamp and not config.hotspots and state["files"].get(shown) == [stamp, terms]:
            continue
        last = dates.today() if is_feed(location) else None
        first = last and last - timedelta(config.watch.days - 1)
        try:
            found = region_fires(config, [location], first, last, list(known.values()))
        except BurnsevError as error:
            poll.failures.append(error)
            continue
        poll.rejected += found.rejected
        try:
            for fire in found.fires:
                # By source, so that two sources that disagree on a fire do not take turns for ever.
                seen = state["fires"].setdefault(fire.id, {})
                if seen.get(shown) != digest(fire):
                    if digest(fire) not in seen.values():
                        change: Change = "updated" if seen else "detected"
                        ledger.record(fire, datetime.now(UTC))
                        emit(change, fire)
                        known[fire.id] = fire
                        poll.changes.append((change, fire))
                    seen[shown] = digest(fire)
            if stamp:
                state["files"][shown] = [stamp, terms]
        finally:
            ledger.store.write_json("watch.json", state)
    return poll


def _locations(sources: Sequence[str], poll: Poll) -> Iterator[tuple[str, str | None]]:
    for source in sources:
        try:
            yield from files_in(source).items() if is_folder(source) else [(source, None)]
        except BurnsevError as error:
            poll.failures.append(error)


def is_folder(source: str) -> bool:
    """Tell whether a source is a folder or bucket prefix, and not a feed or one dataset."""
    if is_feed(source) or net.is_http(source) or source.lower().rstrip("/").endswith(".gdb"):
        return False
    return source.endswith("/") or Path(source).expanduser().is_dir()


def files_in(folder: str) -> dict[str, str]:
    """List the files of fires under a folder, oldest first, each with a stamp that changes when it does."""
    store = Store.open(folder)
    with store.explained("list", ""):
        files = {PurePosixPath(name): about for name, about in store.fs.find(store.root, detail=True).items()}
    # A Shapefile changes when any of its parts does.
    stamps: dict[PurePosixPath, list[str]] = defaultdict(list)
    for path, about in sorted(files.items()):
        changed = about.get("mtime") or about.get("LastModified") or about.get("updated")
        stamps[path.with_suffix("")].append(f"{changed} {about['size']} {about.get('ETag', '')}")
    return {
        store.url(str(path).removeprefix(store.root).lstrip("/")): ";".join(stamps[path.with_suffix("")])
        for path in sorted(files, key=lambda path: (max(stamps[path.with_suffix("")]), path))
        if path.suffix.lower() in SUFFIXES and not path.name.startswith((".", "~"))
    }
