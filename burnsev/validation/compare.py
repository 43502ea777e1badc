"""The comparison of two rasters on the coarser one's pixels, as in the validation of MOSEV."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from burnsev.core.grid import Grid
from burnsev.core.indices import NBR
from burnsev.errors import InputError, listed
from burnsev.imagery.own_rasters import own_rasters
from burnsev.imagery.scene import NBR_BANDS
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import gdal, reader
from burnsev.io.rasters.user_band import Band
from burnsev.io.tables.outlines import read_outlines
from burnsev.methods.registry import method_settings
from burnsev.methods.steps.layers import change
from burnsev.validation.agreement import kappa, p_value
from burnsev.validation.common_classes import ClassRaster
from burnsev.validation.rasters import shared_tiles, union_on

# By a file's type: the scale that agencies leave unstated, and their codes for water, cloud and no data.
# 16 bits are MOSEV's and MTBS's, and 32 SeverusPT's.
_CONVENTIONS = {"int16": (1e-3, (32767, -32767, -32768, -18000, -9999)), "int32": (1e-4, (-(2**31),))}
_FLOAT_CODES = (-9999, -32768, -32767, 32767, -18000)
_LARGEST = 1e30
_LARGEST_INDEX = 4  # Only RdNBR passes it, and in few pixels.
_OF_RASTERS = re.compile(r"(pre_|post_)?reflectance_(scale|offset)|(pre|post)_(bands|date)")

_SAMPLES_A_SIDE, _MOST_SAMPLES_A_PIXEL = 1024, 256
_MOST_PLOTTED = 1_000_000


class Source(Protocol):
    """One side of a comparison: layers that can be averaged, and the value that their means give."""

    @property
    def name(self) -> str:
        """What messages and the report call it."""
        ...

    @property
    def grid(self) -> Grid:
        """The grid of its own pixels."""
        ...

    def layers(self, grid: Grid) -> np.ndarray:
        """Read what is to be averaged.

        Args:
            grid: The pixels to read, in any CRS and at any resolution.

        Returns:
            Unscaled numbers of shape (layer, y, x), with NaN where there is no data.
        """
        ...

    def value(self, means: np.ndarray) -> np.ndarray:
        """Turn averaged layers into the value that is compared.

        Args:
            means: The means of `layers` over each coarse pixel, of shape (layer, y, x).

        Returns:
            The value in the index's own units, of shape (y, x), with NaN where there is none.
        """
        ...


@dataclass(frozen=True)
class IndexRaster:
    """A Source that is one band of an index, with its scale and its codes for no data."""

    band: Band
    scale: float
    codes: tuple[float, ...]
    name: str
    grid: Grid

    @classmethod
    def open(
        cls, location: str, choice: str | None, scale: float | None, side: str, notes: list[str]
    ) -> "IndexRaster":
        """Open a band, and assume the agencies' usual scale if whole numbers come with none.

        `choice` is the band's number or name, and `side` is "a" or "b", for messages. An assumed scale is
        reported in `notes`.
        """
        band = Band.open(location, choice, f"`band_{side}`", ("dnbr",))
        dtype = band.header.dtype
        usual, codes = _CONVENTIONS.get(dtype.name, (1, _FLOAT_CODES if dtype.kind == "f" else ()))
        if not scale and band.scale == 1 and usual != 1:
            values = gdal.read_overview(band.file, band.number)
            # Small whole numbers are classes. The thinned-out copy may miss a small burn altogether.
            numbers = np.abs(values[~np.isin(values, codes)].astype(float))
            if numbers.size and (large := np.quantile(numbers, 0.99)) * usual > _LARGEST_INDEX:
                raise InputError(
                    f"{band.name} states no scale, and {usual:g} would give {large * usual:.1f}",
                    f"Give `scale_{side}`.",
                )
            if not 0 < numbers.max(initial=0) <= 20:
                scale = usual
                notes.append(
                    f"{band.name} states no scale, so {usual:g} was assumed. `scale_{side}` sets another."
                )
        return cls(band, scale or band.scale, codes, band.name, band.grid)

    def layers(self, grid: Grid) -> np.ndarray:
        """Read the stored numbers as (1, y, x), with NaN for codes and no data."""
        stored = self.band.read(grid)
        is_valid = (np.abs(stored) < _LARGEST) & ~np.isin(stored, self.codes)
        return np.where(is_valid, stored, np.nan)[None]

    def value(self, means: np.ndarray) -> np.ndarray:
        """Apply the scale and the offset to the mean."""
        return means[0] * self.scale + self.band.offset


class BandPair:
    """A Source that computes a layer of NBR from reflectance before and after a fire.

    Reflectance is averaged before the index is taken, as a coarse sensor would see it.
    """

    def __init__(
        self,
        pre: str,
        post: str,
        numbers: Mapping[str, int],
        given: Mapping[str, Any],
        layer: str,
        notes: list[str],
    ) -> None:
        """Open the rasters. `given` holds the settings that describe them, as `map` takes those."""
        if layer not in NBR.keys:
            raise InputError(f"Unknown index {layer!r}", f"Choose from {', '.join(NBR.keys)}.")
        if other := [key for key in given if not _OF_RASTERS.fullmatch(key)]:
            raise InputError(
                f"{listed(other)} does not describe `pre` or `post`", "Set only their calibration and dates."
            )
        (settings,) = method_settings("composite", dict(given))
        scaling = settings.reflectance_scale, settings.reflectance_offset
        own = own_rasters(pre, post, numbers, NBR_BANDS, Access(), *scaling, settings.of_own_rasters)
        notes += own.warnings
        if len(scenes := (*own.pre, *own.post)) > 2:
            raise InputError("`pre` or `post` is in tiles", "Join them first, as gdalbuildvrt does.")
        self._bands = [scene.bands[name] for scene in scenes for name in NBR_BANDS]
        self._valid = np.repeat([scene.valid for scene in scenes], len(NBR_BANDS), 0).T[:, :, None, None]
        self._layer, self.name = layer, f"{layer} of the averaged bands"
        self.grid = reader.header(File.at(self._bands[0].href, Access()), self._bands[0].index).grid

    def layers(self, grid: Grid) -> np.ndarray:
        """Read NIR and SWIR2 before and then after, as (4, y, x), with NaN for no data."""
        dtype = np.dtype("float32")
        stored = np.stack(
            [reader.read(File.at(b.href, Access()), b.index, grid, dtype, np.nan) for b in self._bands]
        )
        low, high = self._valid
        return np.where((stored == 0) | (stored < low) | (stored > high), np.nan, stored)

    def value(self, means: np.ndarray) -> np.ndarray:
        """Compute the chosen layer from the mean bands."""
        light = np.array([mean * b.scale + b.offset for mean, b in zip(means, self._bands, strict=True)])
        nir, swir = light[::2], light[1::2]
        nbr = np.clip((nir - swir) / np.where(nir + swir > 0, nir + swir, np.nan), -1, 1)
        return change(NBR, nbr, 0)[self._layer]


@dataclass
class Comparison:
    """The running statistics of pairs of pixels, and an even sample of them for the plot.

    The moments are merged tile by tile (Chan et al. 1979).
    """

    names: tuple[str, str]
    grid: Grid
    n: int = 0
    mean: np.ndarray = field(default_factory=lambda: np.zeros(2))
    products: np.ndarray = field(default_factory=lambda: np.zeros((2, 2)))
    absolute: float = 0
    squared: float = 0
    sample: np.ndarray = field(default_factory=lambda: np.empty((2, 0)))
    step: int = 1
    legend: dict[int, str] = field(default_factory=dict)  # Of two class maps: the name of each code.
    counts: np.ndarray | None = None  # Their pixels, by A's code and B's.

    @property
    def classes(self) -> dict[str, Any]:
        """The confusion matrix of two class maps, with a row for each of A's classes, and their agreement."""
        if self.counts is None or not self.counts.any():
            return {}
        codes = np.flatnonzero(self.counts.sum(axis=0) + self.counts.sum(axis=1))
        matrix = self.counts[np.ix_(codes, codes)]
        return {
            "classes": codes.tolist(),
            "class_names": [self.legend[code] for code in codes.tolist()],
            "confusion": matrix.tolist(),
            "accuracy": float(matrix.trace() / matrix.sum()),
            "kappa": None if math.isnan(found := kappa(matrix)) else found,
        }

    def add(self, pairs: np.ndarray) -> None:
        """Merge in more pairs, of shape (2, pixel) with A first."""
        if not (count := pairs.shape[1]):
            return
        mean = pairs.mean(axis=1)
        centred, shift, total = pairs - mean[:, None], mean - self.mean, self.n + count
        self.products += centred @ centred.T + np.outer(shift, shift) * self.n * count / total
        self.mean += shift * count / total
        self.absolute += float(np.abs(pairs[1] - pairs[0]).sum())
        self.squared += float(np.square(pairs[1] - pairs[0]).sum())
        self.sample = np.hstack([self.sample, pairs[:, -self.n % self.step :: self.step]])
        self.n = total
        while self.sample.shape[1] > _MOST_PLOTTED:
            self.sample, self.step = self.sample[:, ::2], 2 * self.step

    @property
    def figures(self) -> dict[str, Any]:
        """The correlation, the errors of B less A and the regression of B on A, or how classes agree."""
        if self.classes:
            return {"n": self.n} | self.classes
        (aa, ab), (_, bb) = self.products.tolist()
        a, b = self.mean.tolist()
        # Rounding leaves a constant raster a trace of variance.
        varies = self.n > 2 and aa > 1e-20 * self.n * a * a and bb > 1e-20 * self.n * b * b
        r = max(-1, min(1, ab / math.sqrt(aa * bb))) if varies else None
        return {
            "n": self.n,
            "pearson": r,
            "r2": None if r is None else r * r,
            "p_value": None if r is None else p_value(r, self.n),
            "bias": b - a,
            "rmse": math.sqrt(self.squared / self.n),
            "mae": self.absolute / self.n,
            "slope": ab / aa if varies else None,
            "intercept": b - a * ab / aa if varies else None,
            "mean_a": a,
            "mean_b": b,
        }


def compare(a: Source, b: Source, within: str | None, least_cover: float) -> Comparison:
    """Compare two sources, with the finer averaged onto the coarser.

    A coarse pixel counts if `least_cover` of it has data, and its centre lies `within` those outlines.
    """
    coarse, fine = (b, a) if b.grid.pixel_area_ha() > a.grid.pixel_area_ha() * 1.001 else (a, b)
    grid = coarse.grid
    region = union_on(grid, read_outlines(within, None, None)) if within else None
    factors = [1 if source is coarse else _samples_a_pixel(grid, source.grid) for source in (a, b)]
    found = Comparison((a.name, b.name), grid)
    if isinstance(a, ClassRaster):
        found.legend, found.counts = a.legend, np.zeros((max(a.legend) + 1,) * 2, int)
    for tile in shared_tiles(grid, fine.grid if region is None else region, _SAMPLES_A_SIDE // max(factors)):
        pairs = np.array([_average(s, tile, k, least_cover) for s, k in zip((a, b), factors, strict=True)])
        used = np.isfinite(pairs).all(axis=0)
        used = used if region is None else used & tile.mask(region)
        found.add(pairs[:, used])
        if found.counts is not None:
            codes = [_commonest(s, tile, k, found.legend)[used] for s, k in zip((a, b), factors, strict=True)]
            np.add.at(found.counts, tuple(codes), 1)
    if not found.n:
        where = f" within {within}" if within else ""
        raise InputError(
            f"{a.name} and {b.name} have no pixel with data in common{where}",
            "Check that they show the same place, and their CRS.",
        )
    return found


def _commonest(source: Source, grid: Grid, factor: int, legend: Mapping[int, str]) -> np.ndarray:
    """Give the class that covers most of each pixel."""
    codes = source.layers(grid.divided(factor)).reshape(grid.height, factor, grid.width, factor)
    known = np.array(sorted(legend))
    return known[np.argmax([(codes == code).sum(axis=(1, 3)) for code in known], axis=0)]


def _samples_a_pixel(coarse: Grid, fine: Grid) -> int:
    """Choose how many samples to take along each side of a coarse pixel.

    Where the grids nest, these are the fine pixels themselves.
    """
    ratio = max(coarse.pixel_size_m()) / min(fine.pixel_size_m())
    if coarse.divided(nested := max(round(ratio), 1)).offset_in(fine) and nested <= _MOST_SAMPLES_A_PIXEL:
        return nested
    # A whole number of samples to a fine pixel would fall alike in each, and shift the mean.
    return min(max(math.ceil(2.38 * ratio), 6), _MOST_SAMPLES_A_PIXEL)


def _average(source: Source, grid: Grid, factor: int, least_cover: float) -> np.ndarray:
    layers = source.layers(grid.divided(factor)).reshape(-1, grid.height, factor, grid.width, factor)
    known = np.isfinite(layers).all(axis=0)
    count = known.sum(axis=(1, 3))
    sums = np.where(known, layers, 0).sum(axis=(2, 4), dtype=float)
    return source.value(sums / np.where(count >= max(least_cover * factor**2, 1), count, np.nan))
