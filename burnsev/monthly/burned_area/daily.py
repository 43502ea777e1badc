"""A tile's daily MOD09GQ with MOD09GA's state, on one grid. An unreadable day is noted and left out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np

from burnsev.core import geo
from burnsev.core.grid import Block, Grid
from burnsev.errors import UnreadableError
from burnsev.imagery.ancillary import cci_classes
from burnsev.imagery.scene import Scene
from burnsev.imagery.sensors import modis, qa_flags
from burnsev.io.access import Access
from burnsev.io.buffers import Buffers
from burnsev.io.files import File
from burnsev.io.rasters import reader

_FILL, _STATE_FILL = -28672, 65535
_WATER_DAYS = 3


@dataclass
class DailyScenes:
    """The reader of a tile's days, which notes each scene that it cannot read."""

    tile: str
    days: Mapping[date, tuple[Scene, Scene]]
    access: Access
    unreadable: dict[str, str] = field(default_factory=dict)  # By scene.
    _buffers: Buffers = field(default_factory=Buffers)

    @cached_property
    def grid(self) -> Grid:
        """The files' own pixels within the tile. An export in another CRS is brought back to MODIS's."""
        tile = modis.tile_grid(self.tile, modis.PIXELS_250M)
        for scene, _ in self.days.values():
            band = scene.bands["nir"]
            try:
                own = reader.header(File.at(band.href, self.access), band.index).grid
            except UnreadableError as error:
                self.unreadable[scene.id] = error.cause
                continue
            if own.crs != geo.SINUSOIDAL:
                own = tile.covering(
                    geo.reproject(own.outline.segmentize(own.outline.length / 64), own.crs, tile.crs)
                )
            inner = tile.outline.buffer(-own.transform.a / 2)
            return own[own.block_around(inner).overlap(own.whole) or own.whole]
        raise self.nothing_readable("")

    def nothing_readable(self, when: str) -> UnreadableError:
        """Make the error for having no readable day. `when` is words such as " of 2017-06"."""
        cause = next(iter(self.unreadable.values()))
        return UnreadableError(f"No day{when} is readable. {cause}", "Check the files, or try again later.")

    def read(self, day: date, block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Read a block of a day's NIR and red, in ten-thousandths, and its state. Give None if that fails."""
        reflectance, flags = self.days[day]
        try:
            state = self._band(flags, "qa", block)
            return self._band(reflectance, "nir", block), self._band(reflectance, "red", block), state
        except UnreadableError:
            return None

    def let_go(self) -> None:
        """Free the memory that the days were read into."""
        self._buffers = Buffers()

    def land_and_water(self) -> np.ndarray:
        """Make land-cover codes from the state's own water mask, for want of a map."""
        codes, read = np.full(self.grid.shape, cci_classes.UNCLASSIFIED, np.uint8), 0
        states = np.arange(_STATE_FILL + 1)
        is_water = qa_flags.is_modis_water(states) & (states != _STATE_FILL)
        for _, flags in self.days.values():
            try:
                codes[is_water[self._band(flags, "qa", self.grid.whole)]] = cci_classes.WATER
            except UnreadableError:
                continue
            # One day can leave a gap between swaths.
            if (read := read + 1) == _WATER_DAYS:
                break
        return codes

    def _band(self, scene: Scene, name: str, block: Block) -> np.ndarray:
        band = scene.bands[name]
        file, grid = File.at(band.href, self.access), self.grid[block]
        try:
            if name == "qa" or band.scale != 1:
                dtype, fill = ("uint16", _STATE_FILL) if name == "qa" else ("int16", _FILL)
                values = self._buffers.empty(block.shape, np.dtype(dtype))
                reader.read_into(values, file, band.index, grid, fill)
                return values
            scaled = reader.read(file, band.index, grid, np.dtype("float32"), np.nan) * 10_000
            return np.where(np.abs(scaled) < -_FILL, np.rint(scaled), _FILL).astype(np.int16)
        except UnreadableError as error:
            self.unreadable[scene.id] = error.cause
            raise
