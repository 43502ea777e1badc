"""A fire's scenes as an array of reflectance, for users who want to compute for themselves."""

import uuid
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from pydantic import field_validator

from burnsev.core.formulas import BANDS
from burnsev.core.grid import Block, Grid
from burnsev.imagery.ancillary.dem import Dem
from burnsev.imagery.scene import NBR_BANDS
from burnsev.imagery.stack.stackstac_array import through_stackstac
from burnsev.kernels.observations import NO_DEM, Decoding, clear_reflectance
from burnsev.methods.composite.settings import CompositeSettings, Statistic
from burnsev.pipeline.inputs import OpenPlan
from burnsev.products.record import GRID_MAPPING, coordinates


class StackSettings(CompositeSettings, frozen=True):
    """The composite method's settings, which choose the windows and scenes, and the bands to read."""

    bands: tuple[str, ...] | None = None
    statistic: Statistic = "median"  # So the stack has one sensor, and no days on which the fire burned.

    @field_validator("bands", mode="before")
    @classmethod
    def _bands(cls, value: Any) -> tuple[str, ...] | None:
        if value is None:
            return None
        names = [
            str(name).strip().lower() for name in (value.split(",") if isinstance(value, str) else value)
        ]
        if not names or set(names) - set(BANDS):
            raise ValueError(f"should be among {', '.join(BANDS)}")
        return tuple(dict.fromkeys(names))

    def band_choices(self, sensor: str) -> list[tuple[str, ...]]:
        """Give the one set of bands that a scene must have: NBR's, and those that were asked for."""
        return [tuple(dict.fromkeys((*NBR_BANDS, *(self.bands or ()))))]

    @property
    def optional_bands(self) -> tuple[str, ...]:
        """The bands to read where a scene has them, which is all unless some were asked for."""
        return () if self.bands else BANDS


def reflectance(scenes: OpenPlan, bands: Sequence[str] | None) -> xr.DataArray:
    """Stack a plan's scenes lazily as (time, band, y, x), with one observation a day and NaN where masked.

    It is stackstac's array of the stored numbers, and one step that calibrates, masks and merges days.
    """
    stack, pre_days = scenes.stack_all()
    names = list(bands or (name for name in BANDS if name in stack.bands))
    days = sorted(set(stack.days))
    values = through_stackstac(stack).data.map_blocks(
        partial(
            _decode_block,
            decoding=stack.decoding,
            bands=[stack.bands.index(name) for name in names],
            grid=stack.grid,
            dem=stack.dem,
        ),
        name=f"reflectance-{uuid.uuid4().hex}",
        chunks=((len(days),), (len(names),), *stack.data.chunks[2:]),
        meta=np.empty((0,) * 4, np.float32),
    )
    ids = [
        " ".join(s.id for s, on in zip(stack.scenes, stack.days, strict=True) if on == day) for day in days
    ]
    return xr.DataArray(
        values,
        {
            "time": np.array(days, "datetime64[ns]"),
            "scene_id": ("time", ids),
            "after_fire": ("time", np.arange(len(days)) >= pre_days),
            "band": names,
            **coordinates(stack.grid),
        },
        ("time", "band", "y", "x"),
        "reflectance",
        {
            "long_name": "Reflectance",
            "units": "1",
            "grid_mapping": GRID_MAPPING,
            "sensor": scenes.plan.sensor.name,
        },
    )


def _decode_block(
    raw: np.ndarray,
    decoding: Decoding,
    bands: list[int],
    grid: Grid,
    dem: Dem | None,
    block_info: Any = None,
) -> np.ndarray:
    (top, bottom), (left, right) = block_info[0]["array-location"][2:]
    normals = dem.normals(grid[Block(top, left, bottom, right)]) if dem else NO_DEM
    return clear_reflectance(raw, decoding, normals)[:, bands]
