"""MODIS and VIIRS downloads: NASA's HDF granules, and exports with one GeoTIFF for each layer."""

import re
from datetime import date, timedelta
from typing import Any

from burnsev.imagery.downloads.entries import Entry, build_item
from burnsev.imagery.sensors import modis
from burnsev.io.rasters import reader

_YEAR_DAY = r"(?P<year>\d{4})_?(?P<day>\d{3})"
_NAMES = [
    re.compile(rf"\w{{7}}{pattern}", re.IGNORECASE)
    for pattern in (
        # NASA: MOD09A1.A2017193.h18v04.006.2017202035302.hdf, or the same with a layer's name and .tif.
        rf"\.A{_YEAR_DAY}(?P<rest>(\.h\d\dv\d\d)?(\.\d{{3}})?(\.\d{{13}})?)(\.hdf|\.h5|[._](?P<layer>.+)\.tiff?)",
        # AppEEARS: MOD09GQ.061_sur_refl_b01_1_doy2017152_aid0001.tif, or with 20170601T000000 as the date.
        rf"\.\d{{3}}_(?P<layer>.+)_(doy{_YEAR_DAY}\d*|(?P<date>\d{{8}})T\d+)(?P<rest>_aid\d+)\.tiff?",
        # MODIStsp: MCD64A1_Burn_Date_2017_152.tif.
        rf"_(?P<layer>.+)_{_YEAR_DAY}\.tiff?",
    )
]


def _parse_name(entry: Entry) -> tuple[str, date, str, str | None] | None:
    """Parse a file's name into its short name, first day, what else tells scenes apart, and layer."""
    identified = modis.identify(entry.name[:7])
    named = next(filter(None, (pattern.fullmatch(entry.name) for pattern in _NAMES)), None)
    if not (identified and named):
        return None
    parts = named.groupdict()
    try:
        first = (
            date.fromisoformat(parts["date"])
            if parts.get("date")
            else date(int(parts["year"]), 1, 1) + timedelta(int(parts["day"]) - 1)
        )
    except (ValueError, OverflowError):
        return None
    layer = parts["layer"]
    if layer and not identified[1].band_for(layer):
        return None
    return identified[0], first, (parts.get("rest") or "").replace("_", "."), layer


def scene_name(entry: Entry) -> str | None:
    """Give the name of the MODIS granule that a file belongs to, in NASA's form, or None."""
    parsed = _parse_name(entry)
    return parsed and f"{parsed[0]}.A{parsed[1]:%Y%j}{parsed[2]}"


def describe(name: str, entries: list[Entry]) -> dict[str, Any]:
    """Build the Item of a MODIS granule from its files. An unusable granule raises ValueError."""
    product = modis.PRODUCTS_OF["viirs" if name[:3] in modis.VIIRS_PLATFORMS else "modis"][name[3:7]]
    assets, headers, seen = {}, {}, set()
    for entry, (*_, layer) in ((entry, parsed) for entry in entries if (parsed := _parse_name(entry))):
        if layer is None and entry.member:
            raise ValueError("an HDF granule must be unpacked first")
        if (layer, entry.member is None) in seen and not re.search(r"h\d\dv\d\d", name):
            raise ValueError(f"two exports have the name {entry.name}; index their folders apart")
        seen.add((layer, entry.member is None))
        for stored in [layer] if layer else reader.layer_names(entry.file):
            if band := product.band_for(stored):
                known = product.layers[band]
                header = headers[band] = entry.header(1 if layer else stored)
                raster_band = {
                    "data_type": header.dtype.name,
                    "scale": 1 if header.dtype.kind == "f" else known.scale,
                }
                raster_band |= {} if known.nodata is None else {"nodata": known.nodata}
                assets[known.nasa_name.replace(" ", "_")] = entry.asset | {"raster:bands": [raster_band]}
    if not assets:
        raise ValueError(f"it has none of the layers of {name[:7]}")
    first = date(int(name[9:13]), 1, 1) + timedelta(int(name[13:16]) - 1)
    properties = {
        "datetime": f"{first}T00:00:00Z",
        "start_datetime": f"{first}T00:00:00Z",
        "end_datetime": f"{product.last_day(first)}T23:59:59Z",
        "platform": modis.PLATFORMS[name[:3]],
    }
    return build_item(name, max(headers.values(), key=lambda header: header.grid.width), properties, assets)
