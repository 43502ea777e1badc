"""Harmonized Landsat Sentinel-2 downloads, which have a file for each band."""

import re
from datetime import UTC, datetime
from typing import Any

from burnsev.imagery.downloads.entries import Entry, build_item

_NAME = re.compile(r"(HLS\.[LS]30\.T\w{5}\.\d{7}T\d{6}\.v\d\.\d)\.(\w+)(?:\.subset)?\.tiff?", re.IGNORECASE)
_NBR_BANDS = {"L30": ("B05", "B07"), "S30": ("B8A", "B12")}


def scene_name(entry: Entry) -> str | None:
    """Give the id of the HLS granule that a file belongs to, or None."""
    named = _NAME.fullmatch(entry.name)
    return named[1] if named else None


def describe(name: str, entries: list[Entry]) -> dict[str, Any]:
    """Build the Item of a granule from its files. An unusable granule raises ValueError."""
    _, product, _, sensed, *_ = name.upper().split(".")
    files = {entry.name[len(name) + 1 :].partition(".")[0].upper(): entry for entry in entries}
    if missing := [band for band in _NBR_BANDS[product] if band not in files]:
        raise ValueError(f"the granule has no {' or '.join(missing)}")
    time = datetime.strptime(sensed, "%Y%jT%H%M%S").replace(tzinfo=UTC)
    assets = {"Fmask" if band == "FMASK" else band: entry.asset for band, entry in files.items()}
    header = files[_NBR_BANDS[product][1]].header()
    return build_item(name, header, {"datetime": f"{time:%Y-%m-%dT%H:%M:%SZ}"}, assets)
