"""The geometry of the report's SVG: the map frame with outline and scale bar, axes, and the histogram."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from shapely import affinity
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.classes import Scheme
from burnsev.core.grid import Grid
from burnsev.products.pictures import extent_m
from burnsev.products.statistics import HISTOGRAM_EDGES

_FRAME = 1000
_PLOT_WIDTH, _PLOT_HEIGHT = 500, 170


@dataclass(frozen=True)
class Frame:
    """A map's size, outline, scale bar and north arrow, in the units of its SVG."""

    width: float
    height: float
    outline: str  # An SVG path.
    bar_length: float
    bar_label: str
    north: float  # Degrees clockwise from the top of the page.


@dataclass(frozen=True)
class Histogram:
    """The bars and ticks of a histogram, in the units of its SVG."""

    width: float
    height: float
    bar_width: float
    bars: list[tuple[float, float, str]]  # Left edge, height, colour.
    x_ticks: list[tuple[float, float]]
    y_ticks: list[tuple[float, float]]


@dataclass(frozen=True)
class Axis:
    """A linear scale that maps the values from `start` to `stop` onto `length` units of an SVG."""

    start: float
    stop: float
    length: float

    def at(self, value: float) -> float:
        """Give the position of a value along the axis."""
        return round(float((value - self.start) / (self.stop - self.start) * self.length), 1)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """The positions and labels of ticks at round values."""
        low, high = sorted((self.start, self.stop))
        step = round_down((high - low) / 5)
        return [
            (self.at(n * step), f"{n * step:g}")
            for n in range(math.ceil(low / step), math.floor(high / step) + 1)
        ]

    @property
    def decades(self) -> list[tuple[float, str]]:
        """The ticks of an axis of logarithms."""
        low, high = sorted((self.start, self.stop))
        powers = range(math.ceil(low), math.floor(high) + 1)
        return [(self.at(n), f"{10**n:,}" if n >= 0 else f"{10**n:.{-n}f}") for n in powers]


def round_down(value: float) -> float:
    """Round down to 1, 2 or 5 times a power of ten."""
    power = 10 ** math.floor(math.log10(value))
    return max(step * power for step in (1, 2, 5) if step * power <= value)


def frame(grid: Grid, perimeter: BaseGeometry) -> Frame:
    """Lay out a map's frame in true proportions, which pixels in degrees do not have."""
    width_m, height_m = extent_m(grid)
    per_metre = _FRAME / max(width_m, height_m)
    width, height = width_m * per_metre, height_m * per_metre
    to_frame = grid.transform.scale(width / grid.width, height / grid.height) @ ~grid.transform
    shape = affinity.affine_transform(geo.project(perimeter, grid.crs), to_frame.to_shapely())
    rings = shapely.get_rings(geo.polygons(shape.simplify(0.6, preserve_topology=False)) or [shape.envelope])
    path = "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in ring.coords) + "Z" for ring in rings)
    north = round(geo.north_bearing(*geo.centre(perimeter), grid.crs), 1)
    bar_m = round_down(width_m / 3)
    label = f"{bar_m / 1000:g} km" if bar_m >= 1000 else f"{bar_m:g} m"
    return Frame(round(width, 1), round(height, 1), path, round(bar_m * per_metre, 1), label, north)


def histogram(hectares: np.ndarray, scheme: Scheme) -> Histogram:
    """Lay out the hectares in each bin of `HISTOGRAM_EDGES` as bars in their classes' colours."""
    low, high = HISTOGRAM_EDGES[0], HISTOGRAM_EDGES[-1]
    centres = (HISTOGRAM_EDGES[:-1] + HISTOGRAM_EDGES[1:]) / 2
    bar_width, tallest = _PLOT_WIDTH / len(centres), float(hectares.max())
    bars = [
        (round(n * bar_width, 1), round(area / tallest * _PLOT_HEIGHT, 1), scheme.categories[kind].colour)
        for n, (area, kind) in enumerate(zip(hectares, np.searchsorted(scheme.breaks, centres), strict=True))
        if area > 0
    ]
    x_ticks = [(round((x - low) / (high - low) * _PLOT_WIDTH, 1), x) for x in (-0.5, 0, 0.5, 1, 1.5)]
    step = round_down(tallest / 2)
    y_ticks = [(round(y / tallest * _PLOT_HEIGHT, 1), float(y)) for y in np.arange(0, tallest, step)]
    return Histogram(_PLOT_WIDTH, _PLOT_HEIGHT, round(bar_width, 2), bars, x_ticks, y_ticks)
