"""`burnsev.summarize`, which sums maps' classes by zone."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from burnsev.analysis import summarize as summing
from burnsev.analysis.selection import Selection, select_maps
from burnsev.api.arguments import Years, address, chosen_years, optional_address, output_file, several
from burnsev.api.results import about, complete, warn
from burnsev.errors import BurnsevError, InputError
from burnsev.imagery.ancillary.zones import ZoneFile
from burnsev.io.rasters.user_band import is_raster
from burnsev.io.storage import Location, write_file
from burnsev.pipeline.zoning import Sources
from burnsev.products import tables
from burnsev.products.class_maps import ClassMap
from burnsev.products.zonal import ZoneAreas, units_factor

if TYPE_CHECKING:
    import pystac

Names = dict[str, Any]  # The columns that say which map a row is of.


def summarize(
    source: "Location | pystac.Item",
    *,
    zones: Location | None = None,
    zone_field: str | None = None,
    slope: Location | None = None,
    units: str = "ha",
    out: Location | None = None,
    fire: str | Sequence[str] = (),
    year: Years | None = None,
    only: str | Sequence[str] = (),
    codes: str | None = None,
    band: int | str | None = None,
    catalog: Location | None = None,
    layer: str | None = None,
    crs: str | None = None,
    progress: Callable[[Names, ZoneAreas], object] = lambda names, areas: None,
) -> pd.DataFrame:
    """Sum the area of each class by zone, and rank the zones by steep, badly burned ground.

    `source` is an Item, a catalog of products, or any raster of classes. The keywords are the options of
    `burnsev summarize`, but for `progress`, by which the command prints each map.

    Returns:
        A row for each zone of each map, with a column for each class, such as `high_ha`.

    Raises:
        IncompleteError: If some maps cannot be read.
    """
    location, file = address(source), output_file(out, "out", ".csv", ".xlsx")
    units_factor(units := units.lower())
    if zone_field and not zones:
        raise InputError("`zone_field` names a column of `zones`", "Give that file too.")
    if (fire or year or only) if is_raster(location) else (codes or band):
        raise InputError(
            "`codes` and `band` are for a raster, and `fire`, `year` and `only` for a catalog",
            "Leave out what does not apply.",
        )
    zoned: ZoneFile | str | None = None
    if zones:
        zoned = (
            "none" if str(zones).lower() == "none" else ZoneFile.at(address(zones), zone_field, layer, crs)
        )
    sources = Sources(zoned, optional_address(slope), optional_address(catalog))
    if is_raster(location):
        chosen, classes = Selection(), ClassMap.at(location, codes, str(band or ""))
        found: list[tuple[Names, ZoneAreas]] = [
            ({"fire_id": classes.name}, summing.summarize(classes, sources))
        ]
    else:
        chosen = select_maps(location, several(fire), chosen_years(year, "year"), several(only))
        found = list(_summed(chosen, sources))
    for names, areas in found:
        progress(names, areas)
    warn((*chosen.notes, *_notes(found)))
    rows = summing.flattened(names | row for names, areas in found for row in areas.rows(units))
    if file and rows:
        is_workbook = file.suffix.lower() == ".xlsx"
        write_file(
            file, tables.to_xlsx(rows, "Zones") if is_workbook else tables.for_excel(tables.to_csv(rows))
        )
    return complete(pd.DataFrame(rows), chosen.errors)


def _summed(chosen: Selection, sources: Sources) -> Iterator[tuple[Names, ZoneAreas]]:
    """Sum each chosen product, or add its error to those of the selection."""
    for product in chosen.products:
        names = {
            "fire_id": product.properties.fire_id or product.id,
            "fire_name": product.properties.fire_name,
            "product": f"{product.item['collection']}/{product.id}",
        }
        try:
            yield names, summing.summarize_product(product, sources)
        except BurnsevError as error:
            chosen.errors.append(about(product.id, error))


def _notes(found: Sequence[tuple[Names, ZoneAreas]]) -> list[str]:
    """List the maps' notes. One that several share is given once, and any other with its fire's id."""
    own = [(names["fire_id"], str(note)) for names, areas in found for note in areas.notes]
    counts = Counter(note for _, note in own)
    notes = [f"{name}: {note}" if counts[note] == 1 and len(found) > 1 else note for name, note in own]
    if len({names["fire_id"] for names, _ in found}) < len(found):
        notes.append("Some fires have several maps, so do not add up the rows. `only` picks one kind.")
    return list(dict.fromkeys(notes))
