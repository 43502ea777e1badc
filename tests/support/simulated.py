"""Simulated fires in other biomes and weather, under Sentinel-2 every 5 days and Landsat every 8."""

import json
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import rasterio.warp
from affine import Affine

from burnsev.core.grid import Grid
from burnsev.simulate.landscape import Landscape
from burnsev.simulate.scenes import Weather, write_catalog

GRID = Grid("EPSG:32629", Affine(20, 0, 560_000, 0, -20, 4_440_000), 210, 210)
START = date(2023, 7, 10)


def fair(_age, _sensor, random):
    return {"cloud": float(random.beta(0.7, 2.2))}


def sentinel_overcast(age, sensor, random):
    return {"cloud": 1} if sensor == "sentinel-2" and age > 0 else fair(age, sensor, random)


def boreal(age, sensor, random):
    """Overcast but for one gap until the snow comes, which melts from day 230."""
    if age <= 0 or age > 255:
        return fair(age, sensor, random)
    if age < 70:
        return {"cloud": 0.6 if age == 22 else 1}
    return {"cloud": 0.2, "snow": min((255 - age) / 25, 1)}


class Scenario(NamedTuple):
    """A fire of `days` whose scar fades by 1/e in `healing_days`, but for its `lasting` share."""

    days: int = 3
    healing_days: float = np.inf
    lasting: float = 0
    is_grass: bool = False
    weather: object = fair  # From a scene's days since the start, its sensor and a generator, to its Weather.
    until: int = 70  # The last scene's days since the start.
    seed: int = 1

    def write(self, folder):
        land = Landscape.generate(GRID, START - timedelta(60), self.seed)
        land.healing_days, land.lasting = self.healing_days, self.lasting
        if self.is_grass:
            land.cover *= 0.4
        fire = land.burn("Planted", (105, 105), 9000, START, self.days, wind=0.5)
        random = np.random.default_rng(self.seed)
        passes = [(age, "sentinel-2") for age in range(-58, self.until + 1, 5)]
        passes += [(age, "landsat") for age in range(-60, self.until + 1, 8)]
        weathers = []
        for age, sensor in passes:
            sky = self.weather(age, sensor, random)
            weathers.append(Weather(START + timedelta(age), sensor=sensor, **sky))
        return Simulated(folder, land, fire, write_catalog(land, weathers, folder / "scenes"))


class Simulated(NamedTuple):
    folder: object
    land: Landscape
    fire: object
    catalog: object

    def fires(self, **properties):
        feature = self.fire.__geo_interface__
        feature["properties"] |= properties
        path = self.folder / "fire.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
        return path

    def read(self, product, key):
        """A layer on the landscape's grid, as floats with NaN beyond the product."""
        with product.open(key) as file:
            values = np.full(GRID.shape, np.nan)
            rasterio.warp.reproject(
                file.read(1).astype(float),
                values,
                src_transform=file.transform,
                src_crs=file.crs,
                dst_transform=GRID.transform,
                dst_crs=GRID.crs,
                init_dest_nodata=False,
            )
        return values

    @property
    def burned_on(self):
        """Each pixel's days since the start, infinite where it never burns."""
        return self.land.burn_day - (START - self.land.first_day).days

    def error(self, product):
        """The mean size of a map's error, against the dNBR of each pixel on the day that it burned."""
        mapped = self.read(product, "mask") == 1
        return np.mean(np.abs(self.read(product, "dnbr") - self.land.severity)[mapped])


GRASS = Scenario(healing_days=17, is_grass=True)
LONG = Scenario(days=70, healing_days=40, lasting=0.3, until=135)
OVERCAST = Scenario(weather=sentinel_overcast)
BOREAL = Scenario(weather=boreal, until=300)
