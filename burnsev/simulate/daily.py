"""A MODIS tile day by day, with fires and with what can be mistaken for them.

View angles swing reflectance by a fifth, as they do in a real pixel's series. There are clouds, shadows
that the state misses, harvests, floods, hotspots where nothing burns, and fires with no hotspot.
"""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from scipy import ndimage

from burnsev.core.dates import DateRange, month_of
from burnsev.simulate.landscape import fractal, wind_distance

_CELL = 4  # Pixels to the side of a state flag, or of a hotspot.
_SMALL_FIRE = 200  # Pixels: about a thousand hectares.
_LAND, _CLOUDY, _SHADOWED, _LAKE = 8, 1, 4, 40

# Each cover's code, NIR and red.
_CROP, _FOREST, _SHRUB, _GRASS = (11, 0.36, 0.06), (70, 0.24, 0.035), (120, 0.25, 0.075), (130, 0.28, 0.11)
_TOWN, _WATER = (190, 0.22, 0.15), (210, 0.03, 0.04)
_CHAR, _STUBBLE, _FLOOD = (0.07, 0.055), (0.26, 0.16), (0.06, 0.055)


@dataclass(frozen=True)
class Season:
    """The truth of a simulated tile, from the first of the month before `month` to ten days after it.

    Days count from `first_day`.
    """

    month: date
    seed: int
    land_cover: np.ndarray
    bands: np.ndarray  # NIR and red, undisturbed.
    burn_day: np.ndarray  # Infinite where nothing happens, as in the next two.
    harvest_day: np.ndarray
    flood_day: np.ndarray
    char: np.ndarray  # The share of a burned pixel that turns black.
    recovery_days: np.ndarray
    hotspots: np.ndarray  # Row, column and day of each.
    cloudiness: float

    @property
    def first_day(self) -> date:
        return month_of(self.month - timedelta(1)).first

    @property
    def days(self) -> list[date]:
        return DateRange(self.first_day, month_of(self.month).last + timedelta(10)).days()

    @property
    def burned(self) -> np.ndarray:
        """The pixels that burn in `month`."""
        first = (self.month - self.first_day).days
        return (self.burn_day >= first) & (self.burn_day < first + month_of(self.month).last.day)

    @classmethod
    def generate(cls, month: date, size: int, seed: int, harsh: bool = False) -> "Season":
        """Make a random season on a tile of `size` by `size` pixels.

        A `harsh` one has smaller fires, floods larger than they are, and large fires with no hotspot.
        """
        random, shape = np.random.default_rng(seed), (size, size)
        height = fractal(random, shape, 2.4, 150)
        woods = fractal(random, shape, 1.8, 80) + random.normal(0, 0.5)
        kinds = np.select(
            [height < -2, fractal(random, shape, 2.2, 15) > 2.6, height < -0.9, woods > 0.6, woods > -0.4],
            range(5),
            5,
        )
        covers = np.array([_WATER, _TOWN, _CROP, _FOREST, _SHRUB, _GRASS], np.float32)[kinds]
        texture = 1 + 0.07 * fractal(random, shape, 1.2, 30)
        bands = np.stack([ndimage.gaussian_filter(covers[..., n] * texture, 0.6) for n in (1, 2)])

        length = (month_of(month).last - month_of(month - timedelta(1)).first).days + 11
        fields = random.uniform(0, 1.5 * length, (size // 3 + 1,) * 2).repeat(3, 0).repeat(3, 1)[:size, :size]
        flooded = (height < -1.5) & (fractal(random, shape, 2.5, 80) > (0 if harsh else 0.7))
        burn_day, is_watched = _fires(random, (kinds >= 2) & ~flooded, length, harsh)
        return cls(
            month,
            seed,
            covers[..., 0].astype(np.uint8),
            bands,
            burn_day,
            np.where(kinds == 2, fields, np.inf).astype(np.float32),
            np.where(flooded, np.float32(random.uniform(33, 50)), np.float32(np.inf)),
            # Pixels on a fire's edge burn only in part.
            np.clip(random.uniform(0.5, 0.7) + 0.15 * fractal(random, shape, 1.6, 25), 0.2, 0.95)
            * np.minimum(ndimage.uniform_filter(np.isfinite(burn_day).astype(np.float32), 3) + 0.2, 1),
            np.where(kinds == 3, np.float32(150), np.float32(35)),
            _hotspots(random, burn_day, is_watched, length),
            random.uniform(0.15, 0.5),
        )

    def observation(self, day: date) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give a day's NIR and red as MOD09GQ stores them, and MOD09GA's state.

        The state has a quarter of their resolution.
        """
        now = (day - self.first_day).days
        random, shape = np.random.default_rng([self.seed, now]), self.land_cover.shape
        # The satellite passes in the morning, and most ground burns later in the day.
        age = np.clip(now - 0.3 - self.burn_day, -1, None)
        changes = (
            (_STUBBLE, self.harvest_day <= now),
            (_CHAR, (age >= 0) * self.char * np.exp(-age / self.recovery_days)),
            (_FLOOD, 0.85 * (self.flood_day <= now) * (now < self.flood_day + 14)),
        )
        bands = self.bands * np.array([1 - 0.001 * now, 1 + 0.002 * now], np.float32)[:, None, None]
        for colour, share in changes:
            bands += share * (np.array(colour, np.float32)[:, None, None] - bands)

        # The orbit repeats in 16 days. Off nadir a pixel is larger, and brighter with the sun behind.
        angle = (now * 9 % 16 - 7.5) / 7.5
        bands = ndimage.gaussian_filter(bands, (0, *[0.3 + 0.6 * angle**2] * 2))
        bands *= 1 + 0.14 * angle + 0.08 * angle**2 + 0.03 * random.standard_normal(shape, np.float32)

        coarse = shape[0] // _CELL, shape[1] // _CELL
        sky = fractal(random, coarse, 2.0, 20)
        cloud = sky > np.quantile(sky, 1 - np.clip(self.cloudiness + random.normal(0, 0.25), 0, 1))
        shadow = np.roll(cloud, (1, 2), (0, 1)) & ~cloud
        is_flagged = shadow & (fractal(random, coarse, 1.5, 10) > -0.5)  # Three in ten are missed.
        bands[:, shadow.repeat(_CELL, 0).repeat(_CELL, 1)] *= 0.5
        bands[:, cloud.repeat(_CELL, 0).repeat(_CELL, 1)] = 0.6
        ground = np.where(self.land_cover[::_CELL, ::_CELL] == _WATER[0], _LAKE, _LAND)
        nir, red = np.rint(bands * 10_000).astype(np.int16)
        return nir, red, (ground + _CLOUDY * cloud + _SHADOWED * is_flagged).astype(np.uint16)


def _fires(
    random: np.random.Generator, has_fuel: np.ndarray, length: int, harsh: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Give each pixel's day of burning, and whether its fire can give hotspots.

    One small fire in seven cannot.
    """
    size, half, least = len(has_fuel), 48, 12 if harsh else 30
    burn_day, is_watched = np.full(has_fuel.shape, np.inf, np.float32), np.zeros(has_fuel.shape, bool)
    rows, columns = np.indices((2 * half, 2 * half)) - half
    for number in range(size * size // 1500):
        top, left = random.integers(0, size - 2 * half + 1, 2)
        place = np.s_[top : top + 2 * half, left : left + 2 * half]
        pixels, wind = int(least * min(random.uniform() ** -1.2, 75)), random.uniform(0, np.pi)
        effort = wind_distance(rows, columns, wind) * np.exp(0.25 * fractal(random, rows.shape, 1.9, 20))
        reach = np.partition(effort.ravel(), pixels)[pixels]
        scar = (effort < reach) & has_fuel[place] & np.isinf(burn_day[place])
        burn_day[place][scar] = random.uniform(0, length) + effort[scar] / reach * pixels**0.5 / 6
        is_watched[place] |= scar & bool(number % 7 or (pixels > _SMALL_FIRE and not harsh))
    return burn_day, is_watched


def _hotspots(
    random: np.random.Generator, burn_day: np.ndarray, is_watched: np.ndarray, length: int
) -> np.ndarray:
    """Give the row, column and day of each hotspot.

    About half the cells that burn are caught alight. A tenth as many again are false, or are flares.
    """
    rows, columns = np.nonzero(is_watched & (burn_day < length) & (random.random(burn_day.shape) < 0.05))
    places = np.column_stack([rows, columns]) // _CELL * _CELL + 2 + random.normal(0, 1, (len(rows), 2))
    false = random.uniform(0, (*burn_day.shape, length), (len(rows) // 10, 3))
    false[::4, :2] = false[:1, :2]
    return np.vstack([np.column_stack([places, burn_day[rows, columns]]), false]).astype(int)
