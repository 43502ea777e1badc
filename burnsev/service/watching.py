"""The polling of the sources of fires for what is new or changed."""

import glob
import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from pathlib import Path, PurePosixPath
from typing import Literal

from pydantic import BaseModel

from burnsev.core import dates
from burnsev.core.threads import in_threads
from burnsev.errors import BurnsevError, InputError, redact
from burnsev.fires.choice import Choice, Earlier, Wanted, choose_fires
from burnsev.fires.events import GAP_M
from burnsev.fires.feeds import Query
from burnsev.fires.fire import Fire
from burnsev.fires.own_columns import check_columns, with_only
from burnsev.fires.sources import is_feed
from burnsev.io import net
from burnsev.io.storage import Store
from burnsev.io.tables.formats import SUFFIXES
from burnsev.products.register import FLAGGED, mark_of, withdrawal_of
from burnsev.service.config import ServiceConfig, in_config_terms
from burnsev.service.ledger import Ledger, digest
from burnsev.service.outbox import Alerts, deliver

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
    previous: Earlier = (),
) -> Choice:
    """Read the fires in `sources` that lie in the config's region and are large enough.

    `start` and `end` select by a fire's start. Events that continue those in `previous` keep their ids.
    """
    country = config.country if "effis" in map(str.lower, sources) else None
    query = Query(config.region, start, end, country, config.min_area_ha, config.prescribed)
    found = choose_fires(
        Wanted(sources, config.reading, query, (), config.hotspots, previous, config.catalog)
    )
    left_out = check_columns(found.fires, None, found.readings) if config.columns is None else []
    for note in (*found.notes, *left_out):
        log.info("%s", in_config_terms(note))
    found.fires, found.known = (
        [with_only(f, config.columns) for f in own] for own in (found.fires, found.known)
    )
    return found


class _Memory(BaseModel):
    """What `watch` has seen. With it, a poll that finds nothing new reads nothing else."""

    fires: dict[str, dict[str, str]] = {}  # Each record's digest, by its id and then its source.
    files: dict[str, list[str]] = {}  # The stamp of each file that was read, and the terms of the reading.
    damaged: dict[str, list[str]] = {}  # The same, of each that could not be.
    # By source and record, the fire's id and start.
    listed: dict[str, dict[str, tuple[str, date | None]]] = {}
    emitted: dict[str, str] = {}  # The digest of each fire's last event.
    heard: dict[str, date] = {}  # When each feed last brought news.
    dropped: set[str] = set()


def watch(config: ServiceConfig, emit: Callable[[Change, Fire], None]) -> Poll:
    """Poll the config's sources, and call `emit` for each fire that is new or has changed.

    A fire is recorded, announced, then noted as seen. So a kill can repeat an event, but not lose one.
    """
    watcher = _Watcher(config, emit)
    before = watcher.memory.model_copy(deep=True)
    try:
        for source in config.watch.sources:
            watcher.poll_source(source)
    finally:
        if watcher.memory != before:
            watcher.ledger.store.write("watch.json", watcher.memory.model_dump_json().encode())
    watcher.poll.failures += deliver(config)
    return watcher.poll


class _Watcher:
    def __init__(self, config: ServiceConfig, emit: Callable[[Change, Fire], None]) -> None:
        self.config, self.emit, self.poll = config, emit, Poll()
        self.ledger, self.alerts = Ledger(config.root, config.name), Alerts(config)
        self.memory = _Memory.model_validate(self.ledger.store.read_json("watch.json") or {})
        # Files must be read again if what is kept of them changes.
        terms = {"region", "min_area_ha", "reading", *([] if config.prescribed else ["prescribed"])}
        terms |= {"columns"} if config.columns else set()
        self._terms = config.model_dump_json(include=terms)

    def poll_source(self, source: str) -> None:
        try:
            locations = files_in(source) if is_folder(source) else {source: _stamp_of_file(source)}
        except BurnsevError as error:
            self._fail(redact(source), error)
            return
        if source not in locations:
            self.alerts.clear(redact(source), "failed")
        for location, stamp in locations.items():
            self._poll(location, [stamp, self._terms] if stamp else None)

    def _fail(self, subject: str, error: BurnsevError) -> None:
        self.poll.failures.append(error)
        self.alerts.report("failed", subject, str(error))

    def _poll(self, location: str, stamp: list[str] | None) -> None:
        config, memory, shown = self.config, self.memory, redact(location)
        if stamp and (
            memory.damaged.get(shown) == stamp or (memory.files.get(shown) == stamp and not config.hotspots)
        ):
            return
        last = dates.today() if is_feed(location) else None
        first = last and last - timedelta(config.watch.days - 1)
        try:
            found = region_fires(
                config, [location], first, last, lambda rough: self.ledger.around(rough, 2 * GAP_M)
            )
        except BurnsevError as error:
            # It is damaged if its message names it, and not a source of hotspots. Only a new save can
            # cure that.
            if stamp and isinstance(error, InputError) and PurePosixPath(shown).stem in error.cause:
                memory.damaged[shown] = stamp
                self.alerts.clear(shown, "failed")
            self._fail(shown, error)
            return
        self.alerts.clear(shown, "failed")
        memory.damaged.pop(shown, None)
        self.poll.rejected += found.rejected
        has_news = self._take(shown, found, first)
        if stamp:
            memory.files[shown] = stamp
        elif has_news or shown not in memory.heard:
            memory.heard[shown] = dates.today()
            self.alerts.clear(shown, "silent")
        elif (dates.today() - memory.heard[shown]).days > config.alerts.silent_days:
            self.alerts.report(
                "silent",
                shown,
                f"{shown} has brought nothing new since {memory.heard[shown]}. Check that it is still "
                "kept up.",
            )

    def _take(self, source: str, found: Choice, first: date | None) -> bool:
        """Record and announce what has changed in one source, and say whether anything has."""
        memory, before = self.memory, self.memory.listed.get(source, {})
        digests = {fire.id: digest(fire) for fire in found.fires}
        # By source, so that two sources that disagree on a fire do not take turns for ever.
        changed = {
            fire.id: fire
            for fire in found.fires
            if memory.fires.get(fire.id, {}).get(source) != digests[fire.id]
        }
        listed = {
            fire.id: before.get(fire.id, (fire.id, fire.start))
            for fire in found.known
            if fire.id not in changed and (fire.id in digests or fire.id in before)
        }
        kept = self.ledger.identify(list(changed.values()), [fire_id for fire_id, _ in listed.values()])
        stored = in_threads(self.ledger.fire, [fire.id for fire in kept], size=self.config.root.connections)
        for record, fire, known in zip(changed.values(), kept, stored, strict=True):
            for note in fire.notes[len(record.notes) :]:
                log.warning("%s", note)
            version = digest(fire)
            # The first releases noted only what they had seen.
            emitted = (
                [memory.emitted[fire.id]]
                if fire.id in memory.emitted
                else list(memory.fires.get(fire.id, {}).values())
            )
            if not known or digest(known) != version or version not in emitted:
                change: Change = "updated" if known and emitted else "detected"
                self.ledger.record(fire, datetime.now(UTC))
                self.emit(change, fire)
                self.poll.changes.append((change, fire))
            memory.emitted[fire.id] = version
            listed[record.id] = fire.id, fire.start
        for record_id in changed:
            memory.fires.setdefault(record_id, {})[source] = digests[record_id]
        present = {fire_id for fire_id, _ in listed.values()}
        for fire_id, start in before.values():
            # A feed is asked only so far back, and counts its days in another time zone.
            if fire_id not in present and (not first or (start and start > first + timedelta(1))):
                self._flag(fire_id, source)
        for record_id in before.keys() - listed.keys():
            memory.fires.get(record_id, {}).pop(source, None)
        for fire_id in memory.dropped & present:
            (self.config.root / FLAGGED).delete(mark_of(fire_id))
            self.alerts.clear(fire_id, "dropped")
        memory.listed[source], memory.dropped = listed, memory.dropped - present
        return bool(changed)

    def _flag(self, fire_id: str, source: str) -> None:
        # Detections leave a feed as they age, so only a perimeter can be dropped.
        if (
            (fire := self.ledger.fire(fire_id))
            and not fire.rough
            and not withdrawal_of(self.config.root, fire_id)
        ):
            reason = f"{source} dropped it on {dates.today()}. If it was no fire, run `burnsev withdraw`."
            (self.config.root / FLAGGED).write_json(mark_of(fire_id), {"id": fire_id, "reason": reason})
            self.alerts.report("dropped", fire_id, f"{fire.label}: {reason}", fire_id)
            self.memory.dropped.add(fire_id)
            log.warning("%s: %s", fire.label, reason)


def _stamp_of_file(source: str) -> str | None:
    """Stamp a local file together with its sidecars, or give None for any other source."""
    path = Path(source).expanduser()
    if is_feed(source) or net.is_remote(source) or not path.is_file():
        return None
    parts = sorted(path.parent.glob(f"{glob.escape(path.stem)}.*"))
    return ";".join(f"{part.stat().st_mtime_ns} {part.stat().st_size}" for part in parts) or None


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
