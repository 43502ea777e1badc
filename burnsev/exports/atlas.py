"""The Portuguese Burn Severity Atlas's layout: a folder for each year, with maps, perimeters and pairs."""

from collections.abc import Sequence

import numpy as np
import pyogrio.raw
import shapely
from pydantic import BaseModel

from burnsev.annual import rows
from burnsev.annual.canvas import choose_aligned_grid
from burnsev.annual.seasons import Season
from burnsev.core import geo
from burnsev.core.grid import Grid
from burnsev.core.names import safe_name
from burnsev.errors import InputError
from burnsev.exports.geotiffs import Exported, GeoTiff
from burnsev.io import temporary
from burnsev.io.storage import Store
from burnsev.products import tables
from burnsev.products.assets import ASSETS

NEEDS = ("atlas",)

_MAPS = {"dnbr": "dNBR", "rdnbr": "RdNBR", "rbr": "RBR", "dnbr_evi": "dNBR-EVI", "confidence": "confidence"}

# A Shapefile's names have at most ten letters, and its text at most 254 bytes.
_TEXTS = ("id", "name", "start", "end", "status", "reason")
_NUMBERS = ("area_ha", "mapped_ha", "coverage", "mean_dnbr", "pairs", "gain_ha", "confidence")
_LONGEST_TEXT = 254


class Settings(BaseModel, frozen=True, extra="forbid"):
    """The format's settings, of which there are none."""


def aligned_grids(_series: Sequence[Season], grids: Sequence[Grid], systems: Sequence[str]) -> list[Grid]:
    """Choose the one aligned grid of the export, in the CRS that is given or else the fires' commonest."""
    if len(systems) > 1:
        raise InputError("The atlas format has one CRS", "Give `crs` once.")
    return [choose_aligned_grid(grids, systems[0] if systems else None, None)]


def export(
    season: Season,
    out: Store,
    chosen: Sequence[Grid],
    overlap: str,
    _settings: Settings,
    done: Exported,
) -> None:
    """Write a season's maps, tables and Shapefile of perimeters into its year's folder.

    Landsat's files have plain names. Those of another sensor, or of a `name`, say so.
    """
    (aligned,) = chosen
    properties = season.properties
    marks = (
        season.year,
        properties.sensor != "landsat" and properties.sensor,
        properties.name and safe_name(properties.name),
    )
    suffix = "_".join(map(str, filter(None, marks)))
    files = {
        key: GeoTiff(
            f"{season.year}/{name}_{suffix}.tif", str(ASSETS[key].dtype), ASSETS[key].nodata or 0, "deflate"
        )
        for key, name in _MAPS.items()
        if key in season.layers
    }
    done.add_geotiffs(out, season, aligned, overlap, files)

    fires = rows.fire_rows(season, done.lost)
    done.write(out, f"{season.year}/pairs_{suffix}.csv", tables.to_csv(rows.pair_rows(season)))
    done.write(out, f"{season.year}/fires_{suffix}.csv", tables.to_csv(fires))
    fields = [np.array([row["number"] for row in fires], np.int32)]
    fields += [np.array([_cut(row[name]) for row in fires], object) for name in _TEXTS]
    fields += [np.array([row[name] for row in fires], float) for name in _NUMBERS]
    shapes = tables.multipolygons(
        shapely.MultiPolygon(geo.placed(outline, aligned.crs)) for outline in rows.outlines(season)
    )
    with temporary.folder() as scratch:
        with temporary.checked(scratch):
            pyogrio.raw.write(
                scratch / f"perimeters_{suffix}.shp",
                np.array(shapes, object),
                fields,
                ("number", *_TEXTS, *_NUMBERS),
                geometry_type="MultiPolygon",
                crs=geo.parse_crs(aligned.crs).to_wkt(),
                encoding="UTF-8",
            )
        for part in sorted(scratch.iterdir()):
            done.copy(out, f"{season.year}/{part.name}", part)


def _cut(text: str | None) -> str | None:
    return text and text.encode(errors="replace")[:_LONGEST_TEXT].decode(errors="ignore")
