"""The reader of a catalog's fires as seasons, with the fires that it lacks."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import shapely

from burnsev.annual.seasons import Mapped, Season, Unmapped
from burnsev.core.extension import own_key
from burnsev.core.names import CLASSIFIED, EDITED, collection_id, item_ids
from burnsev.core.threads import thread_pool
from burnsev.errors import BurnsevError, InputError, NoImageryError, UnreadableError, listed
from burnsev.io.storage import Store
from burnsev.notices import Notice
from burnsev.products import tables
from burnsev.products.catalog import fire_collections, list_entries
from burnsev.products.local_files import comparable
from burnsev.products.slot import Slot
from burnsev.products.standing import standing_maps
from burnsev.products.unmapped import UNDATED, Notes

_Index = dict[str, set[str]]  # Each Collection's Items.

# Settings that are worked out for each fire.
_BY_FIRE = ("delineate", "assessment")


@dataclass
class Archive:
    """A catalog's seasons in order of year, and errors for what is in none."""

    seasons: list[Season]
    errors: list[BurnsevError]

    def series(self) -> list[list[Season]]:
        """Group the seasons by Collection and series, each group in order of year."""
        grouped = defaultdict(list)
        for season in self.seasons:
            grouped[season.collection, season.series].append(season)
        return list(grouped.values())


def read_archive(
    root: Store, years: Collection[int] | None, wanted: Sequence[str], presets: tuple[str, ...]
) -> Archive:
    """Read the seasons of `years`, or of all years, from a catalog.

    Each word of `wanted` must be part of a season's Collection or series, and its preset must be among any
    `presets`.
    """

    def is_wanted(collection: str, series: str) -> bool:
        # A product that someone changed must not pass for the true one in a year's files.
        for mark in (EDITED, CLASSIFIED):
            if re.search(f"-{mark}([-_]|$)", series) and not any(mark in word.lower() for word in wanted):
                return False
        return (not presets or series.partition("_")[0] in presets) and all(
            word.lower() in f"{collection} {series}".lower() for word in wanted
        )

    all_notes = Notes.all_in(root)
    if own_key("format_version") not in (root.read_json("catalog.json") or {}) and not all_notes:
        raise InputError(
            f"{root.url()} holds no burnsev products", "Give the `out` of an earlier burnsev map."
        )
    names = fire_collections(root)
    entries = [entry for name in names for entry in list_entries(root, name)]
    index = {name: {entry.slot.item for entry in entries if entry.slot.collection == name} for name in names}
    slots = [entry.slot for entry in entries if years is None or entry.first_day.year in years]
    fires, errors, behind = list[Mapped](), list[BurnsevError](), list[str]()
    with thread_pool(root.connections) as pool:
        for slot, fire in zip(slots, pool.map(_read_fire, slots), strict=True):
            if fire is None:
                errors.append(UnreadableError(f"{slot.url} is missing or damaged", "Map that fire again."))
            elif years is None or fire.year in years:
                fires.append(fire)
    pairs = standing_maps(fires, behind)
    if any(CLASSIFIED in word.lower() for word in wanted):  # They are then a series of their own.
        pairs = [(fire, fire) for fire in fires]
    groups = defaultdict(list)
    for fire, parent in pairs:
        groups[parent.year, parent.properties.collection, parent.series].append((fire, parent))
    seasons = [Season.of(name, series, year, own) for (year, name, series), own in sorted(groups.items())]
    for season in seasons:
        notes = Notes(root, season.properties.method, season.series)
        _add_unmapped(season, notes, index)
        alike = [other for other in seasons if (other.year, other.series) == (season.year, season.series)]
        season.warnings += _season_warnings(season, alike)
        season.warnings += [
            each
            for each in map(Notice.of, behind)
            if any(each.values["parent"] == fire.id for fire in season.mapped)
        ]
    for notes in (notes for notes in all_notes if is_wanted(notes.method, notes.series)):
        noted = {int(year) for year in notes.folder.folders() if year.isdecimal()}
        for year in sorted(noted - {season.year for season in seasons if season.series == notes.series}):
            if (years is None or year in years) and (lost := _read_notes(notes, year, None, index)[0]):
                errors.append(_empty_year(notes, year, lost))
    return Archive([season for season in seasons if is_wanted(season.collection, season.series)], errors)


def _read_fire(slot: Slot) -> Mapped | None:
    product = slot.product()
    try:
        return Mapped.of(product) if product else None
    except (KeyError, TypeError, ValueError):
        return None


def _read_notes(
    notes: Notes, year: int | str, sensor: str | None, index: _Index
) -> tuple[list[Unmapped], list[Unmapped]]:
    """List a year's noted fires that have no product, and those that have an older one.

    Any sensor's product will do if the note names none.
    """
    found: tuple[dict[str, Unmapped], ...] = {}, {}
    for feature in notes.read(year):
        note = feature["properties"]
        if not sensor or note["sensor"] in (None, sensor):
            home = collection_id(notes.method, note["sensor"] or "")
            item = set(item_ids(note["id"], notes.series))
            has_product = any(item & entries for name, entries in index.items() if name.startswith(home))
            found[has_product][note["id"]] = Unmapped(note, shapely.geometry.shape(feature["geometry"]))
    without, older = (
        sorted(fires.values(), key=lambda f: (f.note["start"] or "", f.note["id"])) for fires in found
    )
    return without, older


def _add_unmapped(season: Season, notes: Notes, index: _Index) -> None:
    season.unmapped, stale = _read_notes(notes, season.year, season.properties.sensor, index)
    if stale:
        season.warnings.append(
            Notice(
                "older_stands", fires=listed([fire.note["id"] for fire in stale]), why=stale[0].note["reason"]
            )
        )
    if undated := [
        fire.note["id"] for fire in _read_notes(notes, UNDATED, season.properties.sensor, index)[0]
    ]:
        season.warnings.append(Notice("undated_fires", fires=listed(undated)))


def _season_warnings(season: Season, alike: Sequence[Season]) -> Iterator[str]:
    """Yield the warnings about a season as a whole. `alike` has the same year and series from each sensor."""
    ours = {fire.properties.fire_id: fire for fire in season.mapped}
    for other in alike:
        if apart := sorted({fire.properties.fire_id for fire in other.mapped} - ours.keys()):
            yield Notice("other_sensor", collection=other.collection, fires=listed(apart))
    if partial := [name for name, fire in ours.items() if len(fire.rasters.hrefs) < len(season.layers)]:
        yield Notice("partial_layers", fires=listed(partial))
    settings, *others = (comparable(fire.properties).settings for fire in season.unadjusted)
    differing = [key for key in settings if any(other.get(key) != settings[key] for other in others)]
    if differing := [key for key in differing if key not in _BY_FIRE]:
        yield Notice("mixed_settings", settings=listed(differing))
    if any(fire.properties.says("simulated") for fire in season.mapped):
        yield Notice("simulated_many")
    if not season.is_final:
        yield Notice("awaits_fires")


def _empty_year(notes: Notes, year: int, fires: Sequence[Unmapped]) -> BurnsevError:
    """Make the error for a year with no mapped fire, and write its table.

    Such a year can have no mosaic, so the table goes beside the notes.
    """
    notes.folder.write(f"{year}.csv", tables.to_csv([fire.row for fire in fires]))
    return NoImageryError(
        f"No fire of {year} is mapped as {notes.series}",
        f"{notes.folder.url(f'{year}.csv')} has the reasons. The first: {fires[0].note['reason']}",
    )
