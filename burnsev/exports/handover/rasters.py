"""A product's layers as GeoTIFFs that are named after the fire, with styles and attribute tables."""

from collections.abc import Callable, Sequence
from functools import partial
from xml.sax.saxutils import escape

import numpy as np
from rasterio.windows import Window

from burnsev.core.classes import MASK, Category
from burnsev.core.grid import TILE, Grid
from burnsev.exports.geotiffs import GeoTiff
from burnsev.exports.handover import styles
from burnsev.exports.handover.fire_map import FireMap
from burnsev.exports.handover.polygons import write_layer
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.products import pictures
from burnsev.products.assets import IMAGES
from burnsev.products.class_maps import read_layer
from burnsev.products.cog import attribute_table

NO_NUMBER = -32768
_COPY_BYTES = 16 << 20

Read = Callable[[Grid], np.ndarray]


def thousandths(values: np.ndarray) -> np.ndarray:
    """Store an index as the US agencies do: times 1000, in 16 bits."""
    return np.where(np.isfinite(values), np.clip(np.rint(values * 1000), -32767, 32767), NO_NUMBER)


def write_raster(
    fire: FireMap,
    name: str,
    dtype: str,
    nodata: int,
    read: Read,
    what: str,
    categories: Sequence[Category] = (),
    grid: Grid | None = None,
) -> None:
    """Write one GeoTIFF on the product's grid or another, a tile at a time. `what` goes into its metadata."""
    grid, counts = grid or fire.product.grid, np.zeros(256, np.int64)
    with GeoTiff(name, dtype, nodata, "deflate").create(fire.path(name), grid) as dataset:
        dataset.update_tags(
            TIFFTAG_SOFTWARE=f"burnsev {fire.own.version}",
            TIFFTAG_IMAGEDESCRIPTION=what,
            FIRE_ID=fire.own.fire_id,
            **{f"CLASS_{each.value}": each.name for each in categories},
        )
        if categories:
            dataset.write_colormap(
                1, {0: (0, 0, 0, 0)} | {each.value: (*each.rgb, 255) for each in categories}
            )
        for block in grid.tiles(2 * TILE).values():
            values = read(grid[block]).astype(dtype)
            dataset.write(values, 1, window=Window.from_slices(*block.slices))
            counts += np.bincount(values.ravel(), minlength=256) if categories else 0
    if categories:
        _describe_classes(fire, name, categories, counts)


def _describe_classes(fire: FireMap, name: str, categories: Sequence[Category], counts: np.ndarray) -> None:
    """Write the files from which QGIS, GDAL and ArcGIS read the names of a raster's classes."""
    fire.path(name).with_suffix(".qml").write_text(styles.class_style(categories), "utf-8")
    titles = {each.value: escape(each.title) for each in categories}
    names = "".join(f"<Category>{titles.get(value, '')}</Category>" for value in range(max(titles) + 1))
    tables = f"<CategoryNames>{names}</CategoryNames>{attribute_table(categories)}"
    band = f'<PAMRasterBand band="1">{tables}</PAMRasterBand>'
    fire.path(f"{name}.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>", "utf-8")
    present = [each for each in categories if counts[each.value]]
    cells = {
        "Value": np.array([each.value for each in present], np.int32),
        "Count": np.array([counts[each.value] for each in present], float),
        "Class": np.array([each.title for each in present], object),
    }
    write_layer(fire, fire.path(f"{name}.vat.dbf"), None, None, cells, None)


def write_ramp(fire: FireMap, name: str, low: float, high: float, colours: Sequence[str]) -> None:
    """Write the style of a raster of values."""
    stops = list(zip(np.linspace(low, high, len(colours)).tolist(), colours, strict=True))
    fire.path(name).with_suffix(".qml").write_text(styles.ramp_style(stops), "utf-8")


def geotiff(fire: FireMap) -> None:
    """Write the classes, the main layers and any images."""
    product = fire.product
    for key, categories in (("severity", fire.scheme.categories), ("mask", MASK[1:])):
        if key in product.layers:
            title = product.item["assets"][key]["title"]
            write_raster(
                fire,
                f"{fire.stem}_{key}.tif",
                "uint8",
                0,
                partial(read_layer, product, key),
                title,
                categories,
            )
    ramps = dict.fromkeys(("dnbr", "rbr"), (-1.0, 1.0, pictures.DIVERGING))
    ramps |= {
        "rdnbr": (-1.5, 1.5, pictures.DIVERGING),
        "cbi": (0, 3, pictures.SEQUENTIAL),
        "dnbr_se": (0, 0.2, pictures.VIRIDIS),
    }
    for key in (
        key for key in dict.fromkeys((fire.own.layer, *ramps, *IMAGES)) if key in product.item["assets"]
    ):
        source, name = File.at(product.href(key), Access()), f"{fire.stem}_{key}.tif"
        with fire.path(name).open("wb") as copy:
            for start in range(0, source.size or 1, _COPY_BYTES):
                copy.write(source.read(start, min(start + _COPY_BYTES, source.size)))
        if key in ramps:
            write_ramp(fire, name, *ramps[key])
    fire.write_notes(f"{fire.stem}_rasters.txt")
