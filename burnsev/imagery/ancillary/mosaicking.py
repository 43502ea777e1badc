"""Tiles in longitude and latitude that have no time axis, warped onto one grid by odc-stac."""

from collections.abc import Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from typing import Any

import numpy as np

from burnsev.core import geo
from burnsev.core.grid import Block, Grid
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader

_ONE_TIME = datetime(2000, 1, 1, tzinfo=UTC)
# A grid is located in a file at this many points a side, and this many pixels more are read around them.
_POINTS, _MARGIN = 65, 8


def mosaic(
    hrefs: Sequence[str], access: Access, grid: Grid, resampling: str, dtype: str, nodata: float
) -> np.ndarray:
    """Warp the first band of the files onto `grid`, as one (y, x) array with `nodata` where none reaches."""
    import odc.stac
    import pystac
    from odc.geo.geobox import GeoBox

    items: list[pystac.Item] = []
    with ExitStack() as copies:
        for href in hrefs:
            if not (part := _part_under(File.at(href, access), grid, copies)):
                continue
            outline = part[1].footprint
            item = pystac.Item(
                str(len(items)), outline.__geo_interface__, list(outline.bounds), _ONE_TIME, {}
            )
            item.add_asset("data", pystac.Asset(part[0], media_type=pystac.MediaType.COG, roles=["data"]))
            items.append(item)
        if not items:
            return np.full(grid.shape, nodata, dtype)
        geobox = GeoBox(grid.shape, grid.transform, grid.crs)
        loaded = odc.stac.load(
            items, "data", geobox=geobox, resampling=resampling, dtype=dtype, nodata=nodata
        )
    return loaded["data"].values[0]


def _part_under(file: File, grid: Grid, copies: ExitStack) -> tuple[str, Grid] | None:
    """Copy the part of a file that a grid needs into memory, and give its name and its grid.

    So its bytes come with our retries, credentials and certificates, and not through GDAL's own client.
    """
    from rasterio.io import MemoryFile

    header = reader.header(file)
    lattice: Any = np.meshgrid(*(np.linspace(0, side, _POINTS) for side in (grid.width, grid.height)))
    places = geo.transformer(grid.crs, header.grid.crs).transform(*(grid.transform @ lattice))
    is_on_globe = np.isfinite(places).all(axis=0)
    columns, rows = ~header.grid.transform @ np.array(places)[:, is_on_globe]
    block: Block | None = header.grid.whole
    if is_on_globe.all():
        first, last = (np.floor([edge(rows), edge(columns)]).astype(int) for edge in (np.min, np.max))
        block = Block(*(first - _MARGIN).tolist(), *(last + _MARGIN).tolist()).overlap(header.grid.whole)
    if not block:
        return None
    (values,), part = header.read(file, [block]), header.grid[block]
    copy = copies.enter_context(MemoryFile())
    with copy.open(
        "GTiff", part.width, part.height, 1, part.crs, part.transform, values.dtype, header.nodata
    ) as tiff:
        tiff.write(values, 1)
    return copy.name, part
