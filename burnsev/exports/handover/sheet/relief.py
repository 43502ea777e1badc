"""The terrain under a map: its shading, contours and streams."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from affine import Affine
from PIL import Image

from burnsev.analysis.basins.drainage import Drainage
from burnsev.core.grid import Block, Grid
from burnsev.exports.handover.sheet.window import Window
from burnsev.imagery.ancillary.dem import Dem
from burnsev.kernels.terrain import normals
from burnsev.products.report.drawings import round_down

INDEX_EVERY = 5  # Contours to each that is labelled.

_SUN = np.array([-0.5, 0.5, math.sqrt(0.5)])  # From the north-west, 45° high.
_CONTOUR_GAP = 7  # In points, on the steeper slopes.
_STREAM_FROM = 25  # In points a side, of the ground that drains into it.


@dataclass(frozen=True)
class Relief:
    """Heights on a grid that reaches beyond the map, so that streams do not begin at its edge."""

    window: Window
    grid: Grid
    heights: np.ndarray

    @classmethod
    def of(cls, dem: Dem, window: Window) -> "Relief | None":
        """Read the heights no finer than the DEM or the page has them, or give None if there are none."""
        metres = max(min(dem.cells.pixel_size_m()), window.metres / 1.5)
        shape = (math.ceil(side * window.metres / metres) for side in (window.height, window.width))
        corner = Affine.translation(window.grid.transform.c, window.grid.transform.f)
        grid = Grid(window.grid.crs, corner @ Affine.scale(metres, -metres), *shape)
        margin = max(grid.shape) // 6 + 2
        grid = grid[Block(-margin, -margin, grid.height + margin, grid.width + margin)]
        heights = dem.heights_on(grid).astype(np.float32)
        return (
            cls(window, grid, heights) if np.isfinite(heights[margin:-margin, margin:-margin]).any() else None
        )

    def shade(self) -> np.ndarray:
        """Give the light on each pixel of the map, from 0 to 1. Flat ground and voids have 0.85."""
        size = self.grid.transform.a
        up = normals(np.pad(self.heights.astype(float), 1, "edge"), (size, size))
        light = np.nan_to_num(0.85 + 0.75 * (np.tensordot(_SUN, up, 1) - _SUN[2]), nan=0.85).clip(0, 1)
        shown = self.window.grid
        corners = (
            ~self.grid.transform @ (shown.transform @ corner) for corner in ((0, 0), shown.shape[::-1])
        )
        (left, top), (right, bottom) = corners
        picture = Image.fromarray(light.astype(np.float32))
        return np.asarray(
            picture.resize(shown.shape[::-1], Image.Resampling.BILINEAR, (left, top, right, bottom))
        )

    def interval(self) -> float:
        """Choose the metres between contours, so that they stay apart on most slopes."""
        rises = np.hypot(*np.gradient(self.heights, self.grid.transform.a))
        steep = np.quantile(known, 0.75) if (known := rises[np.isfinite(rises)]).size else 0
        return round_down(max(2 * _CONTOUR_GAP * self.window.metres * steep, 5))

    def contours(self, interval: float) -> dict[int, list[shapely.LineString]]:
        """Trace the contours in the map's CRS, by their number of intervals above the sea."""
        from contourpy import contour_generator

        tracer = contour_generator(*self.grid.centres(), np.ma.masked_invalid(self.heights))
        low, high = (math.ceil(edge(self.heights) / interval) for edge in (np.nanmin, np.nanmax))
        # Half a metre up, so that no contour wanders over the level sea.
        levels = {n: tracer.lines(n * interval or 0.5) for n in range(low, high)}
        return {
            n: [shapely.LineString(line) for line in lines if len(line) > 5] for n, lines in levels.items()
        }

    def streams(self) -> list[shapely.LineString]:
        """Trace the streams that are large enough to show, in the map's CRS."""
        drainage = Drainage.of(self.heights, self.grid)
        least = (_STREAM_FROM * self.window.metres / 1000) ** 2
        cells = np.flatnonzero(drainage.is_channel & (drainage.km2 >= least) & (np.abs(self.heights) > 0.5))
        cells = cells[drainage.flow.idxs_ds[cells] != cells]
        steps = np.stack([drainage.places(cells), drainage.places(drainage.flow.idxs_ds[cells])], 1)
        if not len(steps):
            return []
        joined = shapely.line_merge(shapely.multilinestrings(shapely.linestrings(steps)), directed=True)
        return list(shapely.simplify(shapely.get_parts(joined), 0.75 * self.grid.transform.a))
