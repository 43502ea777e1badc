"""Tiles in longitude and latitude that have no time axis, warped onto one grid by odc-stac."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
import rasterio
from rasterio.errors import RasterioError

from burnsev.core.grid import Grid
from burnsev.errors import reason
from burnsev.io import net
from burnsev.io.access import Access
from burnsev.io.files import File, unreadable
from burnsev.io.rasters import reader

_ONE_TIME = datetime(2000, 1, 1, tzinfo=UTC)


def mosaic(
    hrefs: Sequence[str], access: Access, grid: Grid, resampling: str, dtype: str, nodata: float
) -> np.ndarray:
    """Warp the first band of the files onto `grid`, as one (y, x) array with `nodata` where none reaches."""
    import odc.stac
    import pystac
    from odc.geo.geobox import GeoBox

    items: list[pystac.Item] = []
    for href in hrefs:
        outline = reader.header(File.at(href, access)).grid.footprint
        item = pystac.Item(str(len(items)), outline.__geo_interface__, list(outline.bounds), _ONE_TIME, {})
        signed = access.http_request(href).url if net.is_http(href) else href
        item.add_asset("data", pystac.Asset(signed, media_type=pystac.MediaType.COG, roles=["data"]))
        items.append(item)
    try:
        with rasterio.Env(
            GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR",
            GDAL_HTTP_MAX_RETRY=net.ATTEMPTS,
            GDAL_HTTP_RETRY_DELAY=1,
            GDAL_HTTP_LOW_SPEED_TIME=int(net.TIMEOUT[1]),
            GDAL_HTTP_LOW_SPEED_LIMIT=int(net.DRIP_BYTES / net.DRIP_S),
        ):
            geobox = GeoBox(grid.shape, grid.transform, grid.crs)
            loaded = odc.stac.load(
                items, "data", geobox=geobox, resampling=resampling, dtype=dtype, nodata=nodata
            )
    except RasterioError as error:
        raise unreadable(hrefs[0].rpartition("/")[0], reason(error)) from error
    return loaded["data"].values[0]
