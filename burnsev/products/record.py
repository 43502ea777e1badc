"""A result's record of itself, and its coordinates.

The record travels in the Dataset's attributes, from a method to the writers.
"""

from collections.abc import Mapping
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from affine import Affine
from pydantic import BaseModel, Field, model_validator
from shapely.geometry.base import BaseGeometry

from burnsev.core.classes import Scheme
from burnsev.core.geo import parse_crs
from burnsev.core.grid import Grid
from burnsev.core.indices import BaseIndex, indices_among
from burnsev.errors import InputError
from burnsev.imagery.sensors.registry import SENSORS
from burnsev.notices import Notice
from burnsev.products.assets import Asset, assets_with
from burnsev.products.properties import FireProperties, SceneEntry

if TYPE_CHECKING:
    import xarray as xr

ATTRIBUTE = "burnsev"
GRID_MAPPING = "spatial_ref"
# In a result's encoding: the key of the task that draws the scenes' pictures, and those as a lazy array.
PICTURES = "scene_picture"


class SceneUse(SceneEntry):
    """A scene that a result used, with the address of its source."""

    href: str


class Chart(BaseModel):
    """A chart of named lines over days, for the report of a series method."""

    title: str
    days: list[date]
    lines: dict[str, list[float]]
    band: list[float] | None = None  # Its lower and upper edge.


class Record(FireProperties):
    """The description of a fire's result: what its Item will hold, and what the writers need besides."""

    scenes: list[SceneUse]  # type: ignore[assignment]
    perimeter_wkb: str
    description: str
    outputs: list[str]  # The assets that are the method's own. The first is its `layer`.
    sensor_title: str
    scheme: Scheme | None
    charts: list[Chart]
    recipe: dict[str, Any]
    added: dict[str, tuple[str, str]] = Field(
        {}, description="The title and type of each layer that a user added"
    )

    @model_validator(mode="before")
    @classmethod
    def _as_saved_earlier(cls, values: dict[str, Any]) -> dict[str, Any]:
        doubts = [
            Notice.of(each["reason"], "grave" if each["is_grave"] else "doubt")
            for each in values.get("doubts", ())
        ]
        return {"quality_reasons": doubts} | values | {"layer": values["outputs"][0]}

    @property
    def title(self) -> str:
        return self.fire_name or self.fire_id

    @property
    def imagery(self) -> str:
        """The name of the imagery, with every sensor that gave an observation."""
        is_own = self.sensors in ([], [self.sensor])
        return self.sensor_title if is_own else " and ".join(SENSORS[name].title for name in self.sensors)

    @property
    def base(self) -> BaseIndex:
        """The index whose change the product maps."""
        return self.indices[self.index]

    @property
    def indices(self) -> dict[str, BaseIndex]:
        """The indices that the settings name, by name."""
        return indices_among(self.settings.get("index", "nbr"))

    @property
    def assets(self) -> Mapping[str, Asset]:
        """The table of assets, with the layers of this product's formulas and those that its user added."""
        added = (
            Asset.layer(key, title, dtype, np.nan if dtype == "float32" else None)
            for key, (title, dtype) in self.added.items()
        )
        return assets_with(self.indices.values(), added)

    @property
    def perimeter(self) -> BaseGeometry:
        return shapely.from_wkb(self.perimeter_wkb)

    @classmethod
    def of(cls, result: "xr.Dataset") -> "Record":
        """Read the record from a result's attributes."""
        if ATTRIBUTE not in getattr(result, "attrs", {}):
            raise InputError(
                "This is not a burnsev result", "Pass what burnsev.severity returned, with its attrs."
            )
        return cls.model_validate_json(result.attrs[ATTRIBUTE])


def coordinates(grid: Grid) -> dict[str, tuple[Any, ...]]:
    """Give a grid's pixel centres and CRS, in the form that rioxarray, odc-geo and GDAL all read."""
    crs = parse_crs(grid.crs)
    x, y = grid.centres()
    names = (
        ("longitude", "latitude")
        if crs.is_geographic
        else ("projection_x_coordinate", "projection_y_coordinate")
    )
    units = ("degrees_east", "degrees_north") if crs.is_geographic else (crs.axis_info[0].unit_name,) * 2
    mapping = {
        "crs_wkt": crs.to_wkt(),
        "spatial_ref": crs.to_wkt(),
        "crs": grid.crs,
        "GeoTransform": " ".join(map(repr, map(float, grid.transform.to_gdal()))),
    }
    return {
        "y": (("y",), y, {"axis": "Y", "standard_name": names[1], "units": units[1]}),
        "x": (("x",), x, {"axis": "X", "standard_name": names[0], "units": units[0]}),
        GRID_MAPPING: ((), 0, mapping),
    }


def grid_of(result: "xr.Dataset") -> Grid:
    """Work out the grid of a result, which the caller may have cropped but not resampled."""
    if not (result.sizes.get("x") and result.sizes.get("y") and GRID_MAPPING in result.coords):
        raise InputError(
            "This is no longer a map",
            f"Keep x, y and {GRID_MAPPING} under those names. In a slice of y, the northern end comes first.",
        )
    mapping = result[GRID_MAPPING].attrs
    transform = Affine.from_gdal(*map(float, mapping["GeoTransform"].split()))
    x, y = result.variables["x"].values, result.variables["y"].values
    (left, top), (right, bottom) = ~transform @ (x[0], y[0]), ~transform @ (x[-1], y[-1])
    if (round(right - left), round(bottom - top)) != (len(x) - 1, len(y) - 1):
        raise InputError(
            "The result is no longer on its own pixels", "Crop it if you like, but do not resample it."
        )
    corner = Affine.translation(round(left - 0.5), round(top - 0.5))
    return Grid(_crs_of(mapping), transform @ corner, len(y), len(x))


def _crs_of(mapping: Mapping[str, Any]) -> str:
    """Name a grid mapping's CRS. rioxarray rewrites the mapping, and keeps only its WKT."""
    from burnsev.io.rasters.gdal import crs_name

    return mapping.get("crs") or crs_name(mapping["crs_wkt"])


def north_up(result: "xr.Dataset") -> "xr.Dataset":
    """Undo any reversal of the rows or the columns, as `sortby` makes."""
    backward = [
        axis
        for axis, sign in (("x", 1), ("y", -1))
        if axis in result.indexes and (sign * np.diff(result.indexes[axis]) < 0).any()
    ]
    return result.isel(dict.fromkeys(backward, slice(None, None, -1))) if backward else result
