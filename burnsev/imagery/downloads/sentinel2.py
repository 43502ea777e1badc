"""Sentinel-2 SAFE products, as folders or zips."""

import re
from datetime import datetime
from typing import Any

from burnsev.imagery.downloads.entries import Entry, build_item

_NAME = re.compile(r"S2[A-D]_MSIL(?:1C|2A)_(\d{8}T\d{6})_N(\d\d)(\d\d)_R\d{3}_T(\w{5})_\d{8}T\d{6}")
BANDS = {
    "blue": "B02",
    "green": "B03",
    "red": "B04",
    "nir": "B08",
    "nir08": "B8A",
    "swir16": "B11",
    "swir22": "B12",
    "scl": "SCL",
}


def scene_name(entry: Entry) -> str | None:
    """Give the name of the SAFE product that a file lies in, or None."""
    names = [named[0] for named in _NAME.finditer(entry.label)]
    return names[-1] if names else None


def describe(name: str, entries: list[Entry]) -> dict[str, Any]:
    """Build the Item of a SAFE product from its files. An unusable product raises ValueError."""
    sensed, major, minor, tile = next(_NAME.finditer(name)).groups()
    metadata = next((entry.text() for entry in entries if entry.name.startswith("MTD_MSIL")), "")

    def stated(tag: str) -> str | None:
        found = re.search(rf"<{tag}[^>]*>\s*([^<\s]+)", metadata)
        return found[1] if found else None

    baseline = stated("PROCESSING_BASELINE") or f"{major}.{minor}"
    added = stated("BOA_ADD_OFFSET") or stated("RADIO_ADD_OFFSET")
    calibration = {"nodata": 0, "scale": 0.0001} | ({"offset": float(added) / 10_000} if added else {})

    assets = {}
    for key, band in BANDS.items():
        # Level-2A has each band at several sizes, and masks that are named after bands.
        pattern = re.compile(
            rf"(?!MSK_).*_{band}(_{10 if band == 'B08' else 20}m)?\.(jp2|tif)", re.IGNORECASE
        )
        if entry := next((entry for entry in reversed(entries) if pattern.fullmatch(entry.name)), None):
            assets[key] = entry.asset | ({} if key == "scl" else {"raster:bands": [calibration]})
            if key in ("nir08", "swir22"):
                header = entry.header()
    if missing := [BANDS[key] for key in ("nir08", "swir22") if key not in assets]:
        raise ValueError(f"the product has no {' or '.join(missing)} at 20 m")

    datastrip = re.search(r'datastripIdentifier="([^"]+)"', metadata)
    properties: dict[str, Any] = {
        "datetime": f"{datetime.fromisoformat(sensed):%Y-%m-%dT%H:%M:%SZ}",
        "platform": f"sentinel-2{name[2].lower()}",
        "s2:processing_baseline": baseline,
        "s2:mgrs_tile": tile,
        # With no id, nothing shows that two products of a tile are the same strip, so both are kept.
        "s2:datastrip_id": datastrip[1] if datastrip else name,
    }
    if cloud := stated("Cloud_Coverage_Assessment"):
        properties["eo:cloud_cover"] = float(cloud)
    return build_item(name, header, properties, assets)
