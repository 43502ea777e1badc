"""Landsat Collection 2 downloads, Level-1 and Level-2."""

import math
import re
from datetime import UTC, datetime, timedelta
from typing import Any

from burnsev.core import geo
from burnsev.imagery.downloads.entries import Entry, build_item

_NAME = re.compile(r"(L[COTE]0[45789]_L[12][A-Z]{2}_\d{6}_\d{8}_\d{8}_02_(?:T1|T2|RT))_(.+)", re.IGNORECASE)
_TM_BANDS = {"blue": 1, "green": 2, "red": 3, "nir08": 4, "swir16": 5, "swir22": 7}
_OLI_BANDS = {"blue": 2, "green": 3, "red": 4, "nir08": 5, "swir16": 6, "swir22": 7}
_OVERPASS_HOUR = 10.2  # In local solar time.


def scene_name(entry: Entry) -> str | None:
    """Give the id of the Landsat scene that a file belongs to, or None."""
    named = _NAME.fullmatch(entry.name)
    return named[1].upper() if named else None


def describe(name: str, entries: list[Entry]) -> dict[str, Any]:
    """Build the Item of a Landsat scene from its files. An unusable scene raises ValueError."""
    files = {entry.name[len(name) + 1 :].upper(): entry for entry in entries}
    metadata = (
        dict(re.findall(r'(\w+) = "?([^"\r\n]*)', files["MTL.TXT"].text())) if "MTL.TXT" in files else {}
    )
    satellite, is_level_1 = int(name[3]), name[6] == "1"

    assets = {}
    for key, number in (_OLI_BANDS if satellite >= 8 else _TM_BANDS).items():
        if entry := files.get(f"B{number}.TIF" if is_level_1 else f"SR_B{number}.TIF"):
            scale, offset = _level_1(metadata, number, satellite) if is_level_1 else (0.0000275, -0.2)
            header = entry.header()
            assets[key] = entry.asset | {"raster:bands": [{"nodata": 0, "scale": scale, "offset": offset}]}
    if missing := [band for band, key in (("NIR", "nir08"), ("SWIR2", "swir22")) if key not in assets]:
        raise ValueError(f"the scene has no {' or '.join(missing)} band")
    for key in ("qa_pixel", "qa_radsat"):
        if entry := files.get(f"{key.upper()}.TIF"):
            assets[key] = entry.asset

    time = datetime.fromisoformat(name[17:25]).replace(tzinfo=UTC)
    if clock := metadata.get("SCENE_CENTER_TIME"):
        time = datetime.fromisoformat(f"{time.date()}T{clock[:8]}Z")
    else:
        longitude, _ = geo.centre(geo.to_lonlat(header.grid.outline, header.grid.crs))
        time += timedelta(minutes=round((_OVERPASS_HOUR - longitude / 15) % 24 * 60))
    properties: dict[str, Any] = {
        "datetime": f"{time:%Y-%m-%dT%H:%M:%SZ}",
        "platform": f"landsat-{satellite}",
    }
    if (cloud := float(metadata.get("CLOUD_COVER", -1))) >= 0:
        properties["eo:cloud_cover"] = cloud
    return build_item(name, header, properties, assets)


def _level_1(metadata: dict[str, str], band: int, satellite: int) -> tuple[float, float]:
    """Give the scale and the offset to reflectance at the top of the atmosphere."""
    gain, bias = (metadata.get(f"REFLECTANCE_{term}_BAND_{band}") for term in ("MULT", "ADD"))
    if not (gain and bias) and satellite < 8:
        raise ValueError("its MTL.txt is missing, and Level-1 numbers mean nothing without it")
    sun = math.sin(math.radians(float(metadata.get("SUN_ELEVATION", 90))))
    if sun <= 0:
        raise ValueError("it is a night scene")
    return float(gain or 0.00002) / sun, float(bias or -0.1) / sun
