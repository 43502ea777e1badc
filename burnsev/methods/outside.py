"""Another package's method. It runs as the composite method does, with its NBR in the place of the median."""

from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from burnsev import plugins
from burnsev.core.formulas import BANDS
from burnsev.core.grid import Block, Grid
from burnsev.core.validating import model_with
from burnsev.errors import BurnsevError, InputError, reason
from burnsev.imagery.scene import NBR_BANDS
from burnsev.kernels.observations import Decoding, clear_reflectance
from burnsev.methods.composite.run import CompositeRun
from burnsev.methods.composite.settings import CompositeSettings
from burnsev.methods.settings import Offsets, Variant
from burnsev.methods.steps.blocks import Kernel, Reading
from burnsev.methods.steps.zones import Zones
from burnsev.products.record import coordinates


class OutsideSettings(CompositeSettings, frozen=True):
    """The settings of another package's method: the composite method's windows, scenes and classes.

    A subclass adds one outside method's own.
    """

    method: ClassVar[str]
    given: ClassVar[plugins.Method]
    can_match = False
    several: ClassVar = {}

    offset: Offsets | float = Field("ring", description="What is subtracted from dNBR")

    @classmethod
    def of(cls, name: str, given: plugins.Method) -> type[Self]:
        """Make the class of settings for the method that a package gives under this name."""
        if unknown := set(given.bands) - set(BANDS):
            raise ValueError(f"it has the unknown band {min(unknown)}")
        model = model_with(cls, given.settings)
        model.method, model.given, model.other_revisions = name, given, (given.revision,)
        return model

    @model_validator(mode="after")
    def _used(self) -> Self:
        for key in ("preset", "index", "statistic", "screen"):
            if getattr(self, key) not in (False, type(self).model_fields[key].default):
                raise InputError(f"The {self.method} method takes no `{key}`", "Leave it out.")
        return self

    @property
    def variant(self) -> Variant:
        return Variant(self.method, None, "nbr")

    @property
    def description(self) -> str:
        return self.given.description

    def band_choices(self, sensor: str) -> list[tuple[str, ...]]:
        """Ask for NBR's bands and the method's own."""
        return [tuple(dict.fromkeys((*NBR_BANDS, *self.given.bands)))]

    def __reduce__(self) -> tuple[Any, ...]:
        # The class was made in this process, so a worker finds its own by the method's name.
        return _blank, (self.method,), self.__getstate__()


def _blank(method: str) -> Any:
    from burnsev.methods.registry import METHODS

    return object.__new__(METHODS[method].settings)


class OutsideRun(CompositeRun):
    """Another package's method at work on one fire.

    The composite method still finds the water, counts the observations and draws the pictures.
    """

    def _wrap(self, kernel: Kernel, zones: Zones) -> Kernel:
        stack = self._stack
        axes = sorted(set(stack.days)), self._days.pre_days, stack.bands, zones.grid
        return partial(_replace_nbr, kernel, self._products[0], stack.decoding, *axes)


def _replace_nbr(
    usual: Kernel,
    settings: Any,
    decoding: Decoding,
    days: Sequence[date],
    pre_days: int,
    bands: Sequence[str],
    grid: Grid,
    block: Block,
    raw: np.ndarray,
    inside: np.ndarray,
    normals: np.ndarray,
) -> Reading:
    reading = usual(block, raw, inside, normals)
    axes = {"time": np.array(days, "datetime64[ns]"), "band": list(bands), **coordinates(grid[block])}
    scenes = xr.DataArray(clear_reflectance(raw, decoding, normals), axes, ("time", "band", "y", "x"))
    own = {key: getattr(settings, key) for key in settings.given.settings}
    try:
        nbr = np.array(settings.given.composite(scenes[:pre_days], scenes[pre_days:], **own), np.float32)
        if nbr.shape != (2, *block.shape):
            raise ValueError(f"it returned the shape {nbr.shape}, and not two of {block.shape}")
        if np.count_nonzero(np.abs(nbr) > 2) > np.count_nonzero(np.abs(nbr) <= 2):
            raise ValueError("its NBR is not between -1 and 1")
    except Exception as error:  # Whatever another package's code raises.
        raise BurnsevError(
            f"The method {settings.method} failed: {reason(error)}", "Report it to that package's makers."
        ) from error
    is_missing = ~np.isfinite(nbr) | np.isnan(reading.arrays["nbr"])
    reading.arrays["nbr"] = np.where(is_missing, np.float32(np.nan), np.clip(nbr, -1, 1))
    reading.arrays["observations"][is_missing] = 0
    return reading
