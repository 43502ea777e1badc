"""The figures of delineation on more real fires, and on farmland where nothing burned."""

from datetime import date, timedelta

import numpy as np
import rasterio
import shapely
import xarray as xr
from affine import Affine
from rasterio import features
from scipy import ndimage
from scorecard.figures import Figure, bbox, overlap, products
from support import real
from support.needs import data
from support.planted import lonlat, write_raster
from support.stacks import WASHINGTON


def _outline(flags, transform):
    parts = features.shapes(flags.astype("uint8"), flags, transform=transform)
    return shapely.union_all([shapely.geometry.shape(part) for part, _ in parts])


def _stack(name):
    """A stack, and the transform of its grid."""
    stack = xr.load_dataset(data(f"stacks/{name}/stack.nc"), mask_and_scale=False)
    x, y = stack.x.values, stack.y.values
    size = x[1] - x[0]
    return stack, Affine(size, 0, x[0] - size / 2, 0, -size, y[0] + size / 2)


def chile(folder):
    """The database's scar is a threshold on the same images, and leaves out a lightly burned fringe."""
    files = data("imagery/chile-biobio-1987")
    with rasterio.open(files / "scar.tif") as file:
        scar = _outline(file.read(1) == 1, file.transform)
    pair = real.Pair(files / "pre.tif", files / "post.tif", "nir=4,swir2=6")
    found = products(folder, *bbox((-73.26, -37.585, -73.20, -37.535)), *pair.options)
    covered = sum((product.perimeter() & scar).area for product in found) / scar.area
    yield Figure("Chile's scar of 7.5 ha, from a bare box: share found, %", 100 * covered, 0, 100, (90, 101))
    yield Figure("Chile's scar of 7.5 ha, from a bare box: IoU", overlap(found, scar), 2, 1)


def _mato_grosso(folder, days, rows, columns):
    """Two MODIS composites as a pair, with the burn that lies in those rows and columns."""
    stack, transform = _stack("mod13q1-mato-grosso-clearing-fires")
    bands = stack[["red", "nir", "mir"]].sel(time=list(days)).to_array().transpose("time", ...).values
    pre, post = (
        write_raster(folder / f"{day}.tif", values, stack.crs, transform, -1000)
        for day, values in zip(days, bands, strict=True)
    )
    before, after = (bands[:, 1] - bands[:, 2]) / (bands[:, 1] + bands[:, 2])
    burned = np.zeros(before.shape, bool)
    burned[rows, columns] = ((before > 0.3) & (before - after > 0.2))[rows, columns]
    burn = lonlat(_outline(ndimage.binary_fill_holes(burned), transform), stack.crs)
    return real.Pair(pre, post, "red=1,nir=2,swir2=3", burn)


def other_fires(folder):
    """Mato Grosso's burns have no perimeter, and are taken to be where dNBR is over 0.2."""
    for name, pair in (
        ("5-4 Potters", real.pair("5-4_POTTERS")),
        ("Mato Grosso, 2008", _mato_grosso(folder, ("2008-08-28", "2008-09-13"), np.s_[1:12], np.s_[29:])),
        ("Mato Grosso, 2009", _mato_grosso(folder, ("2009-07-28", "2009-08-13"), np.s_[15:24], np.s_[25:36])),
    ):
        found = products(folder, *bbox(pair.hull().bounds), *pair.options)
        yield Figure(f"IoU from a bare box: {name}", overlap(found, pair.perimeter), 2, 1)


def browning_fields(folder):
    """Pasture that dries each summer, in a bare box on the 10th of May to September."""
    scenes = WASHINGTON.scenes(folder)

    def hectares(year, month):
        start = date(year + WASHINGTON.years_later, month, 10)
        options = "--start", start, "--end", start + timedelta(2), "--catalog", scenes.catalog
        found = products(folder, *bbox(scenes.box(4, 4, 120, 120).bounds), *options)
        return sum(product["total_ha"] for product in found)

    for years, target in (((2001, 2002), (0, 0)), ((2000, 2003), None)):
        found = [hectares(year, month) for year in years for month in range(5, 10)]
        what = f"Washington's pasture in {years[0]} and {years[1]}, 10 bare boxes"
        yield Figure(f"{what}: those with a scar", np.count_nonzero(found), 0, 0, target)
        yield Figure(f"{what}: ha found", sum(found), 0, 0, target)


GROUPS = chile, other_fires, browning_fields
