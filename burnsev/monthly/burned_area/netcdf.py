"""A half-month of the grid product as CF NetCDF, laid out as Fire_cci's files are."""

import threading
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np

from burnsev.core.dates import DateRange
from burnsev.errors import UnreadableError, reason
from burnsev.imagery.ancillary import cci_classes
from burnsev.io import temporary
from burnsev.io.storage import Store
from burnsev.monthly.burned_area.half_months import BY_CLASS, CLASSES, HalfMonth, halves
from burnsev.monthly.burned_area.kernels.cells import DEGREES, HEIGHT, WIDTH
from burnsev.products.properties import FORMAT_VERSION
from burnsev.products.stac import now
from burnsev.version import __version__

CHUNK = 180, 360

_SUM = {"units": "m2", "cell_methods": "time: sum"}
LAYERS: dict[str, dict[str, str]] = {
    "burned_area": {"standard_name": "burned_area", "long_name": "total burned area", **_SUM},
    "standard_error": {"long_name": "standard error of the burned area", "units": "m2"},
    "fraction_of_burnable_area": {"long_name": "burnable share of the cell", "units": "1"},
    "fraction_of_observed_area": {"long_name": "observed share of the burnable area", "units": "1"},
    "number_of_patches": {"long_name": "number of burn patches", "units": "1"},
    BY_CLASS: {"long_name": "burned area in each ESA CCI land cover class", **_SUM},
}
ATTRIBUTES = {
    "Conventions": "CF-1.8",
    "title": "Burned area on a 0.25 degree grid, by half-month",
    "source": "MODIS daily surface reflectance, active fires and ESA CCI land cover",
    "references": "Chuvieco et al. 2018, https://doi.org/10.5194/essd-2018-46",
    "comment": "Made by burnsev, in the layout of Fire_cci v5.0. It is not ESA's product. "
    "Cells that were not mapped have no value.",
    "format_version": FORMAT_VERSION,
}

_EPOCH = date(1970, 1, 1)

# The NetCDF library is not thread-safe.
_lock = threading.Lock()

Coordinate = tuple[tuple[str, ...], np.ndarray, dict[str, Any]]


def dimensions_of(layer: str) -> tuple[str, ...]:
    """Give the names of a layer's dimensions."""
    return ("time", "vegetation_class", "lat", "lon") if layer == BY_CLASS else ("time", "lat", "lon")


def coordinates(periods: Sequence[DateRange]) -> dict[str, Coordinate]:
    """Give the dimensions, values and attributes of each coordinate and its bounds, for some half-months."""

    def axis(
        name: str, title: str, units: str, values: np.ndarray, bounds: np.ndarray
    ) -> dict[str, Coordinate]:
        about = {"standard_name": title, "long_name": title, "units": units, "bounds": f"{name}_bnds"}
        about |= {"calendar": "standard"} if name == "time" else {}
        return {name: ((name,), values, about), f"{name}_bnds": ((name, "nv"), bounds, {})}

    spans = np.array([[(days.first - _EPOCH).days, (days.last - _EPOCH).days + 1] for days in periods], float)
    lat = 90 - DEGREES * (np.arange(HEIGHT)[:, None] + (0, 1))
    lon = DEGREES * (np.arange(WIDTH)[:, None] + (0, 1)) - 180
    classes = np.array(CLASSES, np.int32)
    return {
        # Fire_cci dates its halves the 7th and the 22nd.
        **axis("time", "time", f"days since {_EPOCH} 00:00:00", spans[:, 0] + 6, spans),
        **axis("lat", "latitude", "degrees_north", lat.mean(axis=1), lat),
        **axis("lon", "longitude", "degrees_east", lon.mean(axis=1), lon),
        "vegetation_class": (
            ("vegetation_class",),
            classes,
            {"long_name": "ESA CCI land cover class", "units": "1"},
        ),
    }


def to_netcdf(half: HalfMonth) -> bytes:
    """Give a half-month as the bytes of a NetCDF file of the whole world."""
    import netCDF4

    names = np.array(list(cci_classes.VEGETATION.values()), "S150").view("S1").reshape(len(CLASSES), -1)
    axes = coordinates([half.days])
    axes["vegetation_class_name"] = ("vegetation_class", "strlen"), names, {"long_name": "name of the class"}
    with temporary.folder() as folder, temporary.explained(), _lock:
        with netCDF4.Dataset(folder / "grid.nc", "w", format="NETCDF4_CLASSIC") as file:
            file.setncatts(ATTRIBUTES | {"history": f"{now()} burnsev {__version__}"})
            for name, (dimensions, values, about) in axes.items():
                for dimension, size in zip(dimensions, values.shape, strict=True):
                    if dimension not in file.dimensions:
                        file.createDimension(dimension, None if dimension == "time" else size)
                file.createVariable(name, values.dtype, dimensions).setncatts(about)
                file[name][:] = values
            for name, about in LAYERS.items():
                dimensions = dimensions_of(name)
                chunk = (1,) * (len(dimensions) - 2) + CHUNK
                layer = file.createVariable(
                    name, "f4", dimensions, "zlib", chunksizes=chunk, fill_value=np.nan
                )
                layer.setncatts(about)
                layer[0, ..., *half.box] = half.dense(name, *half.box)
        return (folder / "grid.nc").read_bytes()


def from_netcdf(store: Store, path: str, first_day: date) -> HalfMonth:
    """Read back the half-month that begins on `first_day` from its NetCDF file."""
    import netCDF4

    content = store.read(path)
    try:
        with _lock, netCDF4.Dataset("grid.nc", memory=content) as file:
            file.set_auto_mask(False)
            reached = np.isfinite(file["burned_area"][0])
            layers = {name: file[name][0][..., reached] for name in LAYERS}
    except (OSError, RuntimeError, IndexError) as error:
        raise UnreadableError(
            f"{store.url(path)} is damaged: {reason(error)}", "Make that month again, with `force`."
        ) from error
    return HalfMonth(halves(first_day.replace(day=1))[first_day.day > 1], np.flatnonzero(reached), layers)
