"""How each provider lays out its files, and a writer of files like them. Speed depends on these details."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import rasterio
import zarr
from rasterio.crs import CRS
from zarr.codecs import BloscCodec

from burnsev.core.grid import Grid


@dataclass(frozen=True)
class FileLayout:
    """The form of a provider's reflectance files, at the sensor's own pixel size."""

    format: Literal["GeoTIFF", "JPEG 2000", "Zarr 2", "Zarr 3"]
    bits: int
    predictor: int
    tile: int
    crs: Literal["EPSG code", "user-defined", "in the Item"]
    source: str
    ties_centres: bool = False  # Its coordinates are those of the pixels' centres.


_RECALLED = "Recalled, and not seen in a real file"
LAYOUTS = {
    "planetary-computer/sentinel-2": FileLayout(
        "GeoTIFF", 15, 1, 512, "EPSG code", "developmentseed/async-tiff#334"
    ),
    "earth-search/sentinel-2": FileLayout("GeoTIFF", 16, 2, 512, "EPSG code", _RECALLED),
    # Planetary Computer, Earth Search and Digital Earth Africa serve USGS's files.
    "usgs/landsat": FileLayout("GeoTIFF", 16, 2, 256, "EPSG code", _RECALLED, ties_centres=True),
    "nasa-lpcloud/hls": FileLayout(
        "GeoTIFF", 16, 2, 256, "user-defined", "The headers of two HLS v2.0 files"
    ),
    "copernicus-dataspace/sentinel-2": FileLayout("JPEG 2000", 15, 1, 640, "EPSG code", _RECALLED),
    "digital-earth-australia": FileLayout("GeoTIFF", 16, 2, 512, "EPSG code", _RECALLED),
    "eopf": FileLayout(
        "Zarr 2", 16, 1, 915, "in the Item", "An Item gives the type. The chunks are recalled"
    ),
    "eopf-explorer": FileLayout("Zarr 3", 32, 1, 256, "in the Item", "The writer, eopf-geozarr 0.12"),
}
DEFAULT = LAYOUTS["planetary-computer/sentinel-2"]
PLAIN = LAYOUTS["earth-search/sentinel-2"]


def write_band(
    path: Path, values: np.ndarray, grid: Grid, nodata: float | None, layout: FileLayout = PLAIN
) -> None:
    """Write one band (y, x) in a provider's layout, with no overviews. Bytes of QA keep their 8 bits."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if layout.format.startswith("Zarr"):
        _write_array(path, values, grid, nodata, layout)
        return
    crs = CRS.from_user_input(grid.crs)
    if layout.crs == "user-defined":
        code = crs.to_epsg()
        crs = CRS.from_proj4(
            f"+proj=utm +zone={code % 100} +ellps=WGS84 +units=m{' +south' * (code > 32700)}"
        )
    options: dict[str, Any] = {"blockxsize": layout.tile, "blockysize": layout.tile}
    if values.dtype == np.uint16 and layout.bits < 16:
        options["nbits"] = layout.bits
    if layout.format == "JPEG 2000":
        options |= {"driver": "JP2OpenJPEG", "reversible": "yes", "quality": 100, "tlm": "no"}
    else:
        predictor = 3 if values.dtype.kind == "f" else layout.predictor
        options |= {
            "driver": "GTiff",
            "tiled": True,
            "compress": "deflate",
            "zlevel": 1,
            "predictor": predictor,
        }
    place = {"crs": crs, "transform": grid.transform, "height": grid.height, "width": grid.width}
    with rasterio.open(path, "w", count=1, dtype=values.dtype, nodata=nodata, **place, **options) as file:
        if layout.ties_centres:
            file.update_tags(AREA_OR_POINT="Point")
        file.write(values, 1)


def _write_array(
    path: Path, values: np.ndarray, grid: Grid, nodata: float | None, layout: FileLayout
) -> None:
    options: dict[str, Any] = {"zarr_format": int(layout.format[-1]), "overwrite": True}
    for axis, centres in zip("xy", grid.centres(), strict=True):
        zarr.create_array(path.with_name(axis), data=centres.astype(np.int64), **options)
    if layout.format == "Zarr 3":  # One shard holds the whole array.
        options["shards"] = tuple(-(-side // layout.tile) * layout.tile for side in values.shape)
        options["compressors"] = BloscCodec(cname="zstd", clevel=3)
    else:
        options["compressors"] = {"id": "blosc", "cname": "zstd", "clevel": 3, "shuffle": 2}
    zarr.create_array(path, data=values, chunks=(layout.tile,) * 2, fill_value=nodata, **options)
