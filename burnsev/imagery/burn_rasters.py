"""Rasters of burn dates that are not MCD64A1, as scenes. A day of the year needs its year."""

import re
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from burnsev import net
from burnsev.dates import month_of
from burnsev.errors import InputError
from burnsev.imagery import raster
from burnsev.imagery.access import Access
from burnsev.imagery.files import File
from burnsev.imagery.scene import Band, Scene

# A GeoTIFF's tag, by which a copy of one of our files still tells its month.
MONTH_TAG = "MONTH"

MONTHLY, YEARLY, UNDATED = "64A1", "burn dates of a year", "burn dates of no known year"
_LEAP_YEAR = 2000
_DATES = re.compile(r"burn.?date(?!.?unc)|jd$", re.IGNORECASE)


def burn_scene(
    name: str, first: date, bands: Mapping[str, Band], href: str, tile: str = "", product: str = MONTHLY
) -> Scene:
    time = datetime(first.year, first.month, 1, tzinfo=UTC)
    return Scene(name, "modis", time, bands, (0, 366), product, month_of(first).last, href, tile=tile)


def scene_of_file(location: str, access: Access, year: int | None) -> Scene:
    href = net.absolute(location)
    name = Path(location.partition("?")[0]).name
    with raster.open_dataset(File.at(href, access)) as dataset:
        tag, layers = dataset.tags().get(MONTH_TAG, ""), dataset.descriptions
    if len(layers) > 1 and not (dated := [n for n, text in enumerate(layers, 1) if _DATES.match(text or "")]):
        raise InputError(
            f"{net.redact(location)} has {len(layers)} bands, and none is called burn_date",
            "Save the band of dates alone.",
        )
    bands = {"burn_date": Band(href, index=dated[0] if len(layers) > 1 else 1)}
    if (tag and layers[0] != "burn_date") or re.search(r"ESACCI.*-(CL|LC)\.tif", name):
        raise InputError(
            f"{net.redact(location)} is not the layer of dates", "Give burn_date.tif, or the JD file."
        )
    month = re.fullmatch(r"([12]\d{3})-(0[1-9]|1[0-2])", tag) or re.match(
        r"([12]\d{3})(0[1-9]|1[0-2])01-ESACCI", name
    )
    if month:
        return burn_scene(href, date(int(month[1]), int(month[2]), 1), bands, href)
    if scene := re.search(r"MOSEV\.A(20\d\d)([0-3]\d\d)\.", location):
        return burn_scene(href, date(int(scene[1]), 1, 1) + timedelta(int(scene[2]) - 1), bands, href)
    named = set(re.findall(r"(?<!\d)(?:19[789]|20\d)\d(?!\d)", name))
    year = year or (int(named.pop()) if len(named) == 1 else None)
    return burn_scene(href, date(year or _LEAP_YEAR, 1, 1), bands, href, product=YEARLY if year else UNDATED)
