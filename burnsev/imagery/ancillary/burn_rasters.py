"""Rasters of burn dates that are not MCD64A1, as scenes. A day of the year needs its year."""

import re
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from burnsev.core.dates import month_of
from burnsev.core.extension import own_key
from burnsev.errors import InputError, listed, redact
from burnsev.imagery.scene import Band, Scene
from burnsev.imagery.search import static
from burnsev.io import net
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import gdal

# A GeoTIFF's tag, by which a copy of one of our files still tells its month.
MONTH_TAG = "MONTH"

MONTHLY, YEARLY, UNDATED = "64A1", "burn dates of a year", "burn dates of no known year"
_STORED_LAYERS = "burn_date", "detection_lag"
_LEAP_YEAR = 2000
_MOST_CLASSES = 9
_SAYS_DATES = re.compile(r"date|doy|jd\b|day", re.IGNORECASE)
_SAYS_SEVERITY = re.compile(r"sever|class|nbr|barc|sbs", re.IGNORECASE)
_DATES = re.compile(r"burn.?date(?!.?unc)|jd$", re.IGNORECASE)


def burn_scene(
    name: str, first: date, bands: Mapping[str, Band], href: str, tile: str = "", product: str = MONTHLY
) -> Scene:
    """Describe a raster of burn dates as a MODIS scene, dated to the month of `first`."""
    time = datetime(first.year, first.month, 1, tzinfo=UTC)
    return Scene(name, "modis", time, bands, (0, 366), product, month_of(first).last, href, tile=tile)


def scene_of_item(item: Mapping[str, Any], location: str) -> Scene:
    """Describe a tile-month of our own burned area, so that it can take the place of an MCD64A1 granule."""
    bands = {key: Band(static.asset_href(item["assets"][key], location)) for key in _STORED_LAYERS}
    month, tile = (item["properties"][own_key(name)] for name in ("start", "tile"))
    return burn_scene(item["id"], date.fromisoformat(month), bands, redact(location), tile)


def scene_of_file(location: str, access: Access, year: int | None) -> Scene:
    """Describe a GeoTIFF of burn dates as a scene.

    Its month comes from its tag, or from a FireCCI or MOSEV name. Failing that, it covers `year` or the one
    year in its name, or else it is undated.
    """
    href = net.absolute(location)
    name = Path(location.partition("?")[0]).name
    with gdal.open_dataset(File.at(href, access)) as dataset:
        tag, layers = dataset.tags().get(MONTH_TAG, ""), dataset.descriptions
    if len(layers) > 1 and not (dated := [n for n, text in enumerate(layers, 1) if _DATES.match(text or "")]):
        raise InputError(
            f"{redact(location)} has {len(layers)} bands, and none is called burn_date",
            "Save the band of dates alone.",
        )
    bands = {"burn_date": Band(href, index=dated[0] if len(layers) > 1 else 1)}
    if (tag and layers[0] != "burn_date") or re.search(r"ESACCI.*-(CL|LC)[._]", name):
        raise InputError(
            f"{redact(location)} is not the layer of dates", "Give burn_date.tif, or the JD file."
        )
    month = re.fullmatch(r"([12]\d{3})-(0[1-9]|1[0-2])", tag) or re.match(
        r"([12]\d{3})(0[1-9]|1[0-2])01-ESACCI", name
    )
    if month:
        return burn_scene(href, date(int(month[1]), int(month[2]), 1), bands, href)
    if scene := re.search(r"MOSEV\.A(20\d\d)([0-3]\d\d)\.", location):
        return burn_scene(href, date(int(scene[1]), 1, 1) + timedelta(int(scene[2]) - 1), bands, href)
    if len(layers) == 1 and not _SAYS_DATES.search(f"{name} {layers[0]}"):
        _refuse_severity(File.at(href, access), f"{name} {layers[0]}")
    named = set(re.findall(r"(?<!\d)(?:19[789]|20\d)\d(?!\d)", name))
    year = year or (int(named.pop()) if len(named) == 1 else None)
    return burn_scene(href, date(year or _LEAP_YEAR, 1, 1), bands, href, product=YEARLY if year else UNDATED)


def _refuse_severity(file: File, names: str) -> None:
    """Raise if a raster holds severity classes or an index, which would pass for days in January."""
    values = gdal.read_overview(file, 1, 1024)
    values = values[(values > 0) & (values != 255) & (values < 9000)]
    codes = np.unique(values)
    is_marked = values.dtype == np.uint8 or _SAYS_SEVERITY.search(names)
    if (codes % 1).any() or (codes > 366).sum() > _MOST_CLASSES:
        kind = "an index such as dNBR"
    elif codes.size and codes[-1] <= _MOST_CLASSES and (is_marked or (codes.size > 2 and codes[-1] <= 7)):
        kind = f"the classes of a severity map ({listed(codes.astype(int).tolist(), 8)})"
    else:
        return
    raise InputError(
        f"{redact(file.href)} seems to hold {kind}, and not days of the year",
        "`burnsev landscape` measures a severity map's patches. If these are days, put burn_date in the "
        "file's name.",
    )


def days_since(month: date, burn_date: np.ndarray) -> np.ndarray:
    """Convert days of the year to days since `month`, the first day of a month.

    A day of the year belongs to the year that puts it nearest.
    """
    years = np.rint((month.timetuple().tm_yday + 15 - burn_date) / 365).astype(int)
    eves = np.array([(date(month.year + n, 1, 1) - month).days - 1 for n in (-1, 0, 1)])
    return eves[years + 1] + burn_date
