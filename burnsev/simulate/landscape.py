"""A landscape through a summer: hills, woods, fields, a lake, and fires of planted severity."""

from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
from scipy import fft, ndimage

from burnsev.core import geo
from burnsev.core.grid import Grid
from burnsev.fires.fire import Fire

# NBR falls this much each day as the summer dries the land. The ring offset has to remove it.
DRYING_PER_DAY = 0.0006


def fractal(
    random: np.random.Generator, shape: tuple[int, int], roughness: float, largest: float
) -> np.ndarray:
    """Make noise with unit variance and features up to `largest` pixels. Higher `roughness` is smoother."""
    frequency = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]), dtype=np.float32)
    spectrum = fft.rfft2(random.standard_normal(shape, np.float32))
    values = fft.irfft2(spectrum * (frequency**2 + largest**-2) ** (-roughness / 2), shape)
    return ((values - values.mean()) / values.std()).astype(np.float32)


def wind_distance(rows: np.ndarray, columns: np.ndarray, wind: float) -> np.ndarray:
    """Measure how far pixels are from the origin for a fire, which runs faster along the `wind`."""
    along = columns * np.cos(wind) - rows * np.sin(wind)
    return np.hypot(along / 1.6, columns * np.sin(wind) + rows * np.cos(wind))


def _ramp(values: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-values))


@dataclass
class Landscape:
    """A simulated landscape and the fires in it. Each array is (y, x) on `grid`."""

    grid: Grid
    first_day: date
    random: np.random.Generator
    height: np.ndarray
    light: np.ndarray  # Sunlight on each slope, about 1.
    cover: np.ndarray  # From 0, bare, to 1, closed forest.
    water: np.ndarray
    severity: np.ndarray  # The planted dNBR.
    burn_day: np.ndarray  # Days after `first_day`; infinite where nothing burns.
    fires: list[Fire] = field(default_factory=list)
    # Scars fade by 1/e in this many days, but for the share of them that lasts.
    healing_days: float = np.inf
    lasting: float = 0

    @classmethod
    def generate(cls, grid: Grid, first_day: date, seed: int) -> "Landscape":
        """Make a random landscape in which nothing has burned yet."""
        random, shape = np.random.default_rng(seed), grid.shape
        dem = fractal(random, shape, 2.6, 700)
        ridges = sum(
            weight * (1 - np.abs(fractal(random, shape, 3.0, size)))
            for weight, size in ((0.35, 260), (0.12, 90))
        )
        height = dem + ridges * _ramp(2 * dem + 2) + 0.015 * fractal(random, shape, 1.8, 30)
        shore, farmland = np.quantile(height, (0.05, 0.2))
        water = ndimage.binary_opening(height < shore, iterations=2)
        down, across = np.gradient(np.maximum(height, shore))
        slope = float(np.hypot(down, across).mean())
        light = np.clip(1 - 0.13 * (down + across) / slope, 0.55, 1.35)

        # Woods favour north slopes. Low ground is cut into fields.
        cover = _ramp(0.9 + 0.55 * down / slope + fractal(random, shape, 1.35, 120))
        rows, columns = np.indices(shape)
        parcels = random.random((97, 97))[(rows + columns // 4) // 13 % 97, (columns - rows // 4) // 19 % 97]
        cover = np.where((height < farmland) & (fractal(random, shape, 2.5, 150) > -0.4), parcels**2, cover)
        height, light, cover = (values.astype(np.float32) for values in (height, light, cover))
        severity, burn_day = np.zeros(shape, np.float32), np.full(shape, np.inf, np.float32)
        return cls(grid, first_day, random, height, light, cover, water, severity, burn_day)

    def burn(
        self, name: str, centre: tuple[int, int], pixels: int, start: date, days: int, wind: float
    ) -> Fire:
        """Burn about `pixels` pixels over some `days`, and give the fire's record.

        The fire spreads from `centre` (row, column), stretched along the `wind` (radians from east).
        """
        shape = self.grid.shape
        rows, columns = np.indices(shape) - np.array(centre)[:, None, None]
        distance = wind_distance(rows, columns, wind)
        effort = distance * np.exp(0.2 * fractal(self.random, shape, 1.9, 130) - 0.12 * self.height)
        effort[self.water | np.isfinite(self.burn_day)] = np.inf
        reach = np.partition(effort.ravel(), pixels)[pixels]
        patches, _ = ndimage.label(effort < reach)
        scar = ndimage.binary_fill_holes(patches == np.bincount(patches[patches > 0]).argmax())

        # Dense cover burns hardest, the edges least, and some islands not at all.
        heat = _ramp(
            0.5 + 1.5 * fractal(self.random, shape, 1.6, 90) + 0.5 * (self.height - self.height[scar].mean())
        )
        heat *= np.minimum(ndimage.distance_transform_edt(scar) / 6 + 0.35, 1)
        burned = scar & ~self.water & (heat > 0.08)
        self.severity[burned] = (0.1 + heat * (0.25 + 0.8 * self.cover))[burned]
        self.burn_day[burned] = (start - self.first_day).days + np.floor(
            days * np.minimum(effort[burned] / reach, 0.999) ** 2
        )

        outline = self.grid.polygons(scar)
        outline = geo.to_lonlat(outline.simplify(self.grid.transform.a * 0.7), self.grid.crs)
        self.fires.append(
            Fire(name.lower().replace(" ", "-"), outline, start, start + timedelta(days - 1), name)
        )
        return self.fires[-1]

    def scar(self, day: date) -> np.ndarray:
        """Give the dNBR, on the morning of `day`, of what has burned by then."""
        age = (day - self.first_day).days - self.burn_day
        left = self.lasting + (1 - self.lasting) * np.exp(-np.maximum(age, 0) / self.healing_days)
        return np.where(age > 0, self.severity * left, np.float32(0))

    def blue(self, day: date) -> np.ndarray | None:
        """Give reflectance in blue, or None for a landscape that lacks it, as this one does."""
        return None

    def reflectance(self, day: date) -> tuple[np.ndarray, np.ndarray]:
        """Give NIR and SWIR2 under a clear sky."""
        scar = self.scar(day)
        nbr = 0.08 + 0.62 * self.cover - DRYING_PER_DAY * (day - self.first_day).days - scar
        total = (0.47 - 0.13 * self.cover) * (1 - 0.35 * scar) * self.light
        nir, swir = total * (1 + nbr) / 2, total * (1 - nbr) / 2
        return np.where(self.water, np.float32(0.018), nir), np.where(self.water, np.float32(0.008), swir)
