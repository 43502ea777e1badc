"""The MODIS tiles and months of a run, and what their products have in common."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from functools import partial
from itertools import product
from typing import Any

from shapely.geometry.base import BaseGeometry

from burnsev.core.dates import DateRange, month_of
from burnsev.errors import InputError
from burnsev.imagery.scene import Scene
from burnsev.imagery.search import providers
from burnsev.imagery.search.catalog import Catalog
from burnsev.imagery.sensors import modis
from burnsev.imagery.sensors.registry import SENSORS
from burnsev.jobs.job import Job
from burnsev.jobs.outcome import Subject
from burnsev.products.properties import Properties


def parse_tiles(texts: Iterable[str]) -> list[str]:
    """Read tiles such as h17v04, ranges such as h17-18v04-05, or lists with commas, into sorted names."""
    tiles = []
    for text in (part.strip().lower() for given in texts for part in given.split(",")):
        named = re.fullmatch(r"h(\d\d?)(?:-h?(\d\d?))?v(\d\d?)(?:-v?(\d\d?))?", text)
        across, down = (
            range(int(named[n]), int(named[n + 1] or named[n]) + 1) if named else range(0) for n in (1, 3)
        )
        if not (across and down and across[-1] < modis.ACROSS and down[-1] < modis.DOWN):
            raise InputError(
                f"{text!r} is not a MODIS tile", "Write it as h17v04, or a range as h17-18v04-05."
            )
        tiles += [f"h{h:02}v{v:02}" for h, v in product(across, down)]
    return sorted(set(tiles))


def tile_on_globe(tile: str) -> BaseGeometry:
    """Give a tile's footprint, and refuse a tile that lies off the globe."""
    if (area := modis.tile_area(tile)).is_empty:
        raise InputError(f"The tile {tile} lies off the globe", "Check its numbers, or use `bbox`.")
    return area


def scenes_of_tile(
    catalog: Catalog, tile: str, area: BaseGeometry, window: DateRange, product: str, sensor: str = "modis"
) -> list[Scene]:
    """Search a catalog for a tile's scenes of one MODIS or VIIRS product.

    An export that names no tile counts for any that it touches.
    """
    # A tile's box reaches over its neighbours. A provider's granules are whole, so a tiny box finds them.
    if providers.provider_for(catalog.name):
        area = modis.tile_area(tile).representative_point().buffer(0.01)
    return [
        scene
        for scene in catalog.search(area, window, sensor, product)
        if scene.tile == tile
        or (not scene.tile and (scene.footprint is None or scene.footprint.intersects(area)))
    ]


def parse_months(text: str) -> list[date]:
    """Read text such as 2017-06, 2017 or 2017-06/2018-02 into the first day of each month."""
    ends = [
        re.fullmatch(r"([12]\d{3})(?:-(0?[1-9]|1[0-2]))?", part.strip())
        for part in re.split(r"/|\.\.|:", text)
    ]
    numbers = [
        int(end[1]) * 12 + int(end[2] or month) - 1 for end, month in ((ends[0], 1), (ends[-1], 12)) if end
    ]
    if len(ends) > 2 or len(numbers) < 2 or numbers[1] < numbers[0]:
        raise InputError(
            f"{text!r} is not a month or a range of them", "Write it as 2017-06 or 2017-06/2017-10."
        )
    return [date(number // 12, number % 12 + 1, 1) for number in range(numbers[0], numbers[1] + 1)]


def each_month(
    method: str,
    name_of: Callable[[str, date], str],
    plan: Callable[[str, date], Job],
    tiles: Sequence[str],
    months: Sequence[date],
) -> Iterator[tuple[Subject, Callable[[], Job]]]:
    """List each tile-month, with the function that plans it, as `run_jobs` takes them."""
    for tile, month in product(tiles, months):
        name = name_of(tile, month)
        yield Subject(name, name, method), partial(plan, tile, month)


def month_properties(method: str, name: str, tile: str, month: date, **own: Any) -> Properties:
    """Give a tile-month's properties. They include those that listeners expect of every product."""
    common: dict[str, Any] = {
        "sensor": "modis",
        "credit": SENSORS["modis"].credit,
        "fire_name": None,
        "area_ha": {},
    }
    span = {"start": month, "end": month_of(month).last}
    return Properties.model_validate({"method": method, "fire_id": name, "tile": tile} | common | span | own)
