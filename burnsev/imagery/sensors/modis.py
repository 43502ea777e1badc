"""MODIS and VIIRS land products: their layers, periods and sinusoidal grid. A new one is a new row."""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

import numpy as np
import shapely
from affine import Affine
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.dates import DateRange
from burnsev.core.geo import MODIS_RADIUS, SINUSOIDAL
from burnsev.core.grid import Grid

TILE_M = 1111950.51977
ACROSS, DOWN = 36, 18  # Tiles.
PIXELS_250M = 4800  # Along a tile's side.

# Terra and Aqua share a collection, and `platform` is often empty, so only the id can be trusted.
VIIRS_PLATFORMS = {"VJ1": "noaa-20", "VJ2": "noaa-21", "VNP": "suomi-npp"}
PLATFORMS = {"MOD": "terra", "MYD": "aqua", "MCD": "terra,aqua"} | VIIRS_PLATFORMS
SHORT_NAME = re.compile(rf"\b({'|'.join(PLATFORMS)})(\d\d[A-Z][A-Z0-9])(?![A-Z0-9])", re.IGNORECASE)

MONTHLY = 0


@dataclass(frozen=True)
class Layer:
    """One layer of a product, with its names and its calibration.

    Catalogs omit MODIS's no-data values and some offsets, so they are stated here.
    """

    nasa_name: str
    aliases: tuple[str, ...] = ()  # MODIStsp's names.
    scale: float = 1.0
    offset: float = 0.0
    nodata: float | None = None

    def is_called(self, name: str) -> bool:
        """Tell whether `name` is one of the layer's names, ignoring case and punctuation."""
        return _key(name) in map(_key, (self.nasa_name, self.nasa_name.removesuffix("_1"), *self.aliases))


@dataclass(frozen=True)
class Product:
    """A product, such as 09A1: its layers by our band names, and its period in days or `MONTHLY`."""

    code: str
    days: int
    layers: dict[str, Layer]
    qa_rule: str | None = None
    valid: tuple[float, float] = (-100, 16_000)
    aqua_lag: int = 0  # Aqua's periods begin this many days after Terra's.
    sensor: str = "modis"
    spoiling_bits: int = 0  # Of its `saturation` layer.

    def band_for(self, layer_name: str) -> str | None:
        """Give our band name for a layer's name, or None if burnsev does not read that layer."""
        return next((band for band, layer in self.layers.items() if layer.is_called(layer_name)), None)

    def last_day(self, first: date) -> date:
        """Give the last day of the period that begins on `first`."""
        if self.days == MONTHLY:
            return (first.replace(day=1) + timedelta(31)).replace(day=1) - timedelta(1)
        return first + timedelta(self.days - 1)

    def periods(self, window: DateRange, lag: int = 0) -> list[date]:
        """List the first day of each period that lies wholly in `window`.

        Periods begin anew each year, `lag` days after 1 January.
        """
        days = window.days()
        if self.days == MONTHLY:
            starts = (day for day in days if day.day == 1)
        else:
            starts = (day for day in days if (day.timetuple().tm_yday - 1 - lag) % self.days == 0)
        return [day for day in starts if self.last_day(day) in window]

    def missing_periods(self, found: Iterable[date], window: DateRange) -> list[date]:
        """List the first day of each period in `window` that neither satellite has among `found`.

        A hole in a catalog is no sign that nothing happened.
        """
        have = set(found)
        return [day for day in self.periods(window) if not {day, day + timedelta(self.aqua_lag)} & have]


def _key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


_BANDS = ("red", "nir", "blue", "green", "nir12", "swir1", "swir2")
_MODISTSP = ("b1_Red", "b2_NIR", "b3_Blue", "b4_Green", "b5_SWIR", "b6_SWIR", "b7_SWIR")


def _reflectance(count: int, suffix: str = "") -> dict[str, Layer]:
    return {
        _BANDS[n]: Layer(
            f"sur_refl_b0{n + 1}{suffix}", (_MODISTSP[n], f"sur_refl_b{n + 1}"), 0.0001, 0, -28672
        )
        for n in range(count)
    }


def _vegetation(name: str, alias: str, scale: float, nodata: float) -> Layer:
    return Layer(f"250m 16 days {name}", (alias,), scale, 0, nodata)


PRODUCTS = {
    product.code: product
    for product in (
        Product(
            "09A1",
            8,
            _reflectance(7)
            | {
                "qa": Layer("sur_refl_state_500m", ("state_500m", "sur_refl_state"), nodata=65535),
                "qc": Layer("sur_refl_qc_500m", ("qc_500m", "sur_refl_qc"), nodata=4294967295),
                "day_of_year": Layer("sur_refl_day_of_year", ("DOY", "sur_refl_doy"), nodata=65535),
            },
            "modis_state",
        ),
        Product(
            "13Q1",
            16,
            {
                "ndvi": _vegetation("NDVI", "NDVI", 0.0001, -3000),
                "evi": _vegetation("EVI", "EVI", 0.0001, -3000),
                "red": _vegetation("red reflectance", "b1_Red", 0.0001, -1000),
                "nir": _vegetation("NIR reflectance", "b2_NIR", 0.0001, -1000),
                "blue": _vegetation("blue reflectance", "b3_Blue", 0.0001, -1000),
                "swir2": _vegetation("MIR reflectance", "b7_SWIR", 0.0001, -1000),
                "qa": _vegetation("pixel reliability", "Rely", 1, -1),
                "qc": _vegetation("VI Quality", "VI_QA", 1, 65535),
                "day_of_year": _vegetation("composite day of the year", "DOY", 1, -1),
            },
            "modis_reliability",
            valid=(0, 10_000),
            aqua_lag=8,
        ),
        Product(
            "09GA",
            1,
            _reflectance(7, "_1")
            | {
                "qa": Layer("state_1km_1", ("state_QA",), nodata=65535),
                "qc": Layer("QC_500m_1", ("QC_500",), nodata=787410671),
            },
            "modis_state",
        ),
        # It has no cloud flags of its own. They are in the same day's 09GA.
        Product("09GQ", 1, _reflectance(2, "_1") | {"qc": Layer("QC_250m_1", ("QC",), nodata=2995)}),
        Product(
            "09Q1",
            8,
            _reflectance(2)
            | {"qa": Layer("sur_refl_state_250m", ("state_250m", "sur_refl_state"), nodata=65535)},
            "modis_state",
        ),
        Product(
            "11A2",
            8,
            {
                "lst": Layer("LST_Day_1km", scale=0.02, nodata=0),
                "lst_night": Layer("LST_Night_1km", scale=0.02, nodata=0),
                "qa": Layer("QC_Day"),  # Its 0 is the best quality, and not a fill.
                "qc_night": Layer("QC_Night"),
            },
            "modis_lst",
            valid=(7500, 65535),
        ),
        # VIIRS's has the same layers and pixels, so its burn dates count as MODIS's.
        Product(
            "64A1",
            MONTHLY,
            {
                "burn_date": Layer("Burn Date", nodata=-1),
                "burn_date_uncertainty": Layer("Burn Date Uncertainty", ("Burn_Date_Unc",)),
                "qc": Layer("QA"),
                "first_day": Layer("First Day", nodata=-1),
                "last_day": Layer("Last Day", nodata=-1),
            },
            valid=(0, 366),
        ),
    )
}


def _viirs_reflectance(suffix: str = "") -> dict[str, Layer]:
    bands = zip(_BANDS, (5, 7, 3, 4, 8, 10, 11), strict=True)
    return {band: Layer(f"SurfReflect_M{n}{suffix}", (f"M{n}",), 0.0001, 0, -28672) for band, n in bands}


VIIRS_PRODUCTS = {
    "09A1": Product(
        "09A1",
        8,
        _viirs_reflectance()
        | {
            "qa": Layer("SurfReflect_State", nodata=65535),
            "day_of_year": Layer("SurfReflect_Day_Of_Year", nodata=65535),
        },
        "viirs_state",
        sensor="viirs",
    ),
    "09GA": Product(
        "09GA",
        1,
        _viirs_reflectance("_1")
        | {"qa": Layer("SurfReflect_QF2_1", ("QF2",)), "saturation": Layer("SurfReflect_QF1_1", ("QF1",))},
        "viirs_qf2",
        sensor="viirs",
        spoiling_bits=0b11000,  # Night, and probable or certain cloud.
    ),
    "64A1": PRODUCTS["64A1"],
}

PRODUCTS_OF = {"modis": PRODUCTS, "viirs": VIIRS_PRODUCTS}


def identify(text: str) -> tuple[str, Product] | None:
    """Give the short name, such as MOD09A1, and the product that `text` names, or None."""
    if not (named := SHORT_NAME.search(text)):
        return None
    product = (VIIRS_PRODUCTS if named[1].upper() in VIIRS_PLATFORMS else PRODUCTS).get(named[2].upper())
    return (named[0].upper(), product) if product else None


def is_viirs(platform: str) -> bool:
    """Tell whether a satellite carries VIIRS."""
    return platform in VIIRS_PLATFORMS.values()


def tile_grid(tile: str, size: int) -> Grid:
    """Give the grid of a tile such as h17v04, with `size` pixels a side."""
    west, north = (int(tile[1:3]) - ACROSS / 2) * TILE_M, (DOWN / 2 - int(tile[4:])) * TILE_M
    return Grid(SINUSOIDAL, Affine(TILE_M / size, 0, west, 0, -TILE_M / size, north), size, size)


def project(longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Convert longitude and latitude in degrees to sinusoidal x and y in metres."""
    north = np.radians(latitude)
    return MODIS_RADIUS * np.radians(longitude) * np.cos(north), MODIS_RADIUS * north


def off_globe(grid: Grid) -> np.ndarray:
    """Find the pixels of a sinusoidal grid that lie beyond 180°."""
    x, y = grid.centres()
    return np.abs(x) > np.pi * MODIS_RADIUS * np.cos(y / MODIS_RADIUS)[:, None]


def footprint(grid: Grid) -> shapely.Polygon:
    """Give a sinusoidal grid's outline in longitude and latitude.

    An edge tile's corners lie off the globe, so the outline is clipped to it.
    """
    x, y = shapely.get_coordinates(grid.outline.segmentize(TILE_M / 20)).T
    latitude = np.clip(y / MODIS_RADIUS, -np.pi / 2, np.pi / 2)
    longitude = np.clip(x / (MODIS_RADIUS * np.maximum(np.cos(latitude), 1e-9)), -np.pi, np.pi)
    return shapely.Polygon(np.degrees(np.column_stack([longitude, latitude]))).buffer(0)


def tiles_over(bounds: geo.Bounds) -> list[str]:
    """List the MODIS tiles that overlap bounds in longitude and latitude."""
    box = geo.wrapped(geo.box(bounds)).segmentize(0.1)
    shape = shapely.transform(
        box, lambda x, y: (x * np.cos(np.radians(y)) / 10 + 18, 9 - y / 10), interleaved=False
    )
    left, top, right, bottom = shape.bounds
    near = itertools.product(
        range(math.floor(left), math.ceil(right)), range(math.floor(top), math.ceil(bottom))
    )
    return [f"h{h:02}v{v:02}" for h, v in near if (shape & shapely.box(h, v, h + 1, v + 1)).area > 0]


@cache
def tile_area(tile: str) -> BaseGeometry:
    """Give a tile's footprint in longitude and latitude. It is empty for a tile off the globe."""
    return footprint(tile_grid(tile, 1))
