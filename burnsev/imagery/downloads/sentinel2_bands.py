"""Sentinel-2 bands with no SAFE product around them: loose ones, and Copernicus Browser's downloads."""

import re
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from burnsev.core import geo
from burnsev.imagery.downloads.entries import Entry, build_item
from burnsev.imagery.downloads.sentinel2 import BANDS
from burnsev.io.rasters import gdal

_BAND = r"(?P<band>B\d\d|B8A|SCL)"
_LOOSE = re.compile(
    rf"(?P<scene>T\d\d[A-Z]{{3}}_\d{{8}}T\d{{6}})_{_BAND}(?P<size>_\d\dm)?\.(jp2|tiff?)", re.IGNORECASE
)
_BROWSER = re.compile(
    r"(?P<scene>(?P<first>\d{4}-\d\d-\d\d)[-_:\d]{6}[-_](?P<last>\d{4}-\d\d-\d\d)[-_:\d]{6}_Sentinel-2_L(2A|1C))"
    rf"_{_BAND}(?P<size>)[_ ]\(Raw\)\.tiff?",
    re.IGNORECASE,
)
_OVERPASS_HOUR = 10.5  # In local solar time.


def _parsed(entry: Entry) -> re.Match[str] | None:
    return _LOOSE.fullmatch(entry.name) or _BROWSER.fullmatch(entry.name)


def scene_name(entry: Entry) -> str | None:
    """Give the id of the scene that a band belongs to, or None."""
    named = _parsed(entry)
    return named["scene"] if named else None


def describe(name: str, entries: list[Entry]) -> dict[str, Any]:
    """Build the Item of a scene from its bands. An unusable scene raises ValueError."""
    named = [(found, entry) for entry in entries if (found := _parsed(entry))]
    named.sort(key=lambda pair: pair[0]["size"] == "_20m")  # Of several sizes, the last is kept.
    by_band = {found["band"].upper(): entry for found, entry in named}
    if "B08" in by_band:
        by_band.setdefault("B8A", by_band["B08"])
    files = {key: by_band[band] for key, band in BANDS.items() if band in by_band}
    if missing := [BANDS[key] for key in ("nir08", "swir22") if key not in files]:
        raise ValueError(f"the scene has no {' or '.join(missing)}")
    header, (found, _) = files["swir22"].header(), named[0]

    if found.re is _LOOSE:
        # Only Level-2A's names have a size. The baseline is lost with the folder, so dark pixels decide.
        time = datetime.fromisoformat(name[7:].upper())
        name += "_L2A" if found["size"] else "_L1C"
        properties: dict[str, Any] = {"s2:mgrs_tile": name[1:6], "sentinel:boa_offset_applied": False}
        calibration = {"scale": 0.0001, "offset": -0.1}
    else:
        if found["first"] != found["last"]:
            raise ValueError(
                f"it is a mosaic from {found['first']} to {found['last']}, and not one day's scene"
            )
        longitude, _ = geo.centre(geo.to_lonlat(header.grid.outline, header.grid.crs))
        time = datetime.fromisoformat(found["first"]).replace(tzinfo=UTC)
        time += timedelta(minutes=round((_OVERPASS_HOUR - longitude / 15) % 24 * 60))
        properties = {"sentinel:boa_offset_applied": True}
        calibration = {"scale": _browser_scale(files["nir08"]), "offset": 0}
    assets = {
        key: entry.asset | ({} if key == "scl" else {"raster:bands": [{"nodata": 0, **calibration}]})
        for key, entry in files.items()
    }
    properties |= {"datetime": f"{time:%Y-%m-%dT%H:%M:%SZ}", "constellation": "sentinel-2"}
    return build_item(name, header, properties, assets)


def _browser_scale(nir: Entry) -> float:
    """Tell which way the Browser stored reflectance, since it stretches it over each type's range."""
    numbers = gdal.read_overview(nir.file, 1)
    if numbers.dtype == np.uint8:
        raise ValueError("it has 8 bits, too few for reflectance. Download it as a TIFF of 16 or 32 bits")
    # Floats of reflectance are recognised when they are read.
    is_stretched = numbers[numbers > 0].size and np.percentile(numbers[numbers > 0], 90) > 7000
    return 1 / 65_535 if is_stretched else 0.0001
