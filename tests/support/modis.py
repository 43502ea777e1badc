"""MODIS granules with planted values."""

from datetime import date, timedelta

import h5py
import numpy as np
from affine import Affine
from pyhdf.SD import SD, SDC

SINUSOIDAL = "+proj=sinu +R=6371007.181"
PIXEL = 1111950.51977 / 2400

# In h17v04, in Portugal.
CORNER = Affine(PIXEL, 0, -1500 * PIXEL, 0, -PIXEL, 9700 * PIXEL)


def composites(first, last, step=8):
    days = (first + timedelta(n) for n in range((last - first).days + 1))
    return [day for day in days if (day - date(day.year, 1, 1)).days % step == 0]


def granule_name(product, day):
    return f"{product}.A{day:%Y%j}.h17v04.061.2024001000000.hdf"


def write_granule(path, layers, transform, size):
    granule = SD(str(path), SDC.WRITE | SDC.CREATE)
    (west, north), (east, south) = transform @ (0, 0), transform @ (size, size)
    granule.attr("StructMetadata.0").set(
        SDC.CHAR8,
        f"UpperLeftPointMtrs=({west},{north})\nLowerRightMtrs=({east},{south})\nProjection=GCTP_SNSOID",
    )
    for name, values in layers.items():
        dataset = granule.create(name, getattr(SDC, values.dtype.name.upper()), values.shape)
        dataset[:] = values
        dataset.endaccess()
    granule.end()


def write_viirs(path, layers, transform, size, **storage):
    """An HDF-EOS5 granule. The grid's name is that of version 2."""
    (west, north), (east, south) = transform @ (0, 0), transform @ (size, size)
    corners = f"UpperLeftPointMtrs=({west},{north})\nLowerRightMtrs=({east},{south})"
    with h5py.File(path, "w") as granule:
        granule["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_(f"{corners}\nProjection=HE5_GCTP_SNSOID")
        for name, values in layers.items():
            layer = granule.create_dataset(
                f"HDFEOS/GRIDS/VIIRS_Grid_1km_2D/Data Fields/{name}",
                data=values,
                **{"chunks": (7, size), "compression": "gzip"} | storage,
            )
            if values.dtype == "int16" and name.startswith("SurfReflect"):
                layer.attrs["_FillValue"] = np.int16([-28672])
