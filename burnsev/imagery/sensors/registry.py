"""The sensors, and the layouts in which catalogs offer their scenes. A new one is a new row."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from burnsev import plugins
from burnsev.core.dates import DateRange
from burnsev.core.formulas import BANDS
from burnsev.core.registry import Registry
from burnsev.errors import InputError
from burnsev.imagery.scene import BROAD_NIR, NBR_BANDS, TOP_OF_ATMOSPHERE


@dataclass(frozen=True)
class Sensor:
    """A source of imagery, such as Landsat, with its first day, its pixel size and its products."""

    name: str
    title: str
    since: date
    credit: str
    pixel_m: float = 30
    products: tuple[str, ...] = ("", TOP_OF_ATMOSPHERE)  # That can give NBR, best first.
    fine_bands: tuple[str, ...] = ()  # Those whose pixels are half as wide.
    haze_level: int = 1  # How often to halve the blue band for screening, which needs only 40 to 60 m.
    successor: str | None = None  # The sensor that carries its record on.
    least_ring_m: float = 0  # A narrower ring would hold too few of its pixels.
    layout: "Layout | None" = None  # Of another package's sensor, as is `qa`.
    qa: Callable[..., Any] | None = None


# Finest first, which is the order in which they are tried.
_SENSORS = {
    sensor.name: sensor
    for sensor in (
        Sensor(
            "sentinel-2",
            "Sentinel-2",
            date(2015, 6, 27),
            "Contains modified Copernicus Sentinel data",
            20,
            fine_bands=("blue", "green", "red", BROAD_NIR),
            haze_level=2,
        ),
        Sensor(
            "landsat", "Landsat", date(1982, 8, 22), "Landsat data courtesy of the U.S. Geological Survey"
        ),
        Sensor("hls", "Harmonized Landsat Sentinel-2", date(2013, 4, 11), "HLS data courtesy of NASA"),
        Sensor(
            "modis",
            "MODIS",
            date(2000, 2, 24),
            "MODIS data courtesy of NASA",
            463,
            ("09A1", "13Q1", "09GA"),
            haze_level=0,
            successor="viirs",
            least_ring_m=500.0,
        ),
        Sensor(
            "viirs",
            "VIIRS",
            date(2012, 1, 17),
            "VIIRS data courtesy of NASA",
            927,
            ("09A1", "09GA"),
            haze_level=0,
            least_ring_m=1000.0,
        ),
    )
}
OWN_RASTERS = Sensor("custom", "Your own rasters", date.min, "")


def _from_plugin(name: str, given: plugins.Sensor) -> Sensor:
    qa = ["qa"] if given.qa else []
    if not {*NBR_BANDS, *qa} <= given.assets.keys() <= {*BANDS, *qa}:
        raise ValueError(
            f"its assets should have nir and swir2, may have {', '.join(BANDS)}, and have qa with a rule"
        )
    keys = {band: (key,) for band, key in given.assets.items()}
    layout = Layout(
        name, re.compile(given.pattern).pattern, keys, given.scale, given.offset, given.valid, name
    )
    return Sensor(name, given.title, date.min, given.credit, given.pixel_m, layout=layout, qa=given.qa)


SENSORS = Registry(_SENSORS, "burnsev.sensors", plugins.Sensor, _from_plugin)


# When each Landsat took scenes.
LANDSATS = {
    "landsat-4": DateRange(date(1982, 8, 22), date(1993, 12, 14)),
    "landsat-5": DateRange(date(1984, 3, 16), date(2012, 5, 5)),
    "landsat-7": DateRange(date(1999, 5, 28), date(2024, 1, 19)),
    "landsat-8": DateRange(date(2013, 3, 18), date.max),
    "landsat-9": DateRange(date(2021, 10, 31), date.max),
}


def product_title(sensor: Sensor, product: str) -> str:
    """Name a sensor's product for a reader, as in "Landsat Level-1"."""
    return f"{sensor.title} {'Level-1' if product == TOP_OF_ATMOSPHERE else product}".strip()


def spelled(name: str) -> str:
    """Spell a sensor's or a satellite's name as the tables here have it: "Landsat8" becomes "landsat-8"."""
    return re.sub(r"[-_ ]*(\d)$", r"-\1", name.strip().lower())


def sensor_named(name: str) -> Sensor:
    """Find the sensor that a name means, or raise InputError. A Landsat satellite's name means Landsat."""
    key = "landsat" if spelled(name) in LANDSATS else spelled(name)
    key = key if key in SENSORS else name.strip().lower()
    if key not in SENSORS:
        raise InputError(f"Unknown sensor {name!r}", f"Choose from {', '.join((*SENSORS, *LANDSATS))}.")
    return SENSORS[key]


@dataclass(frozen=True)
class Layout:
    """The asset keys and the calibration of one kind of scene.

    `pattern` is sought in an Item's id, collection, platform and file names. The calibration is one
    producer's, so it holds only for an Item in whose names, keys or fields `signs` is found too.
    """

    sensor: str
    pattern: str
    keys: Mapping[str, tuple[str, ...]]  # Our band name to the asset keys that providers use for it.
    scale: float
    offset: float
    valid: tuple[float, float]
    qa_rule: str
    saturation_bits: Mapping[str, int] = field(default_factory=dict)  # By band.
    signs: str = ""
    is_terrain_corrected: bool = False


_COMMON_NAMES = {
    "blue": ("blue",),
    "green": ("green",),
    "red": ("red",),
    "nir": ("nir08",),
    "swir1": ("swir16",),
    "swir2": ("swir22",),
}


_USGS = r"\bl[cote]0\d_l2s[pr]_\d{6}_\d{8}_(\d{8}_)?02_|landsat-c2|\bsr_b\d\b|\bl[cote]0\d_l1(tp|gt|gs)_"
_ESA = r"\bs2[a-d]_|msil[12][ac]|\bscl(_20m)?\b|\b(s2|sentinel):\w*baseline|sentinel-s?2-(c1-)?l[12][ac]"


def _landsat(pattern: str, numbers: tuple[int, ...], always_spoils: int = 0) -> Layout:
    bands = dict(zip(_COMMON_NAMES, numbers, strict=True))
    keys: dict[str, tuple[str, ...]] = {
        name: (*_COMMON_NAMES[name], name, f"SR_B{n}", f"B{n}") for name, n in bands.items()
    }
    keys |= {"qa": ("qa_pixel",), "saturation": ("qa_radsat",)}
    bits = {name: 1 << n - 1 | always_spoils for name, n in bands.items()}
    # Numbers under 7273 are slightly negative reflectance. Deep char has them, so they are kept.
    return Layout("landsat", pattern, keys, 0.0000275, -0.2, (1, 65455), "qa_pixel", bits, _USGS)


def _hls(pattern: str, *infrared: str) -> Layout:
    bands = zip(_COMMON_NAMES.items(), ("B02", "B03", "B04", *infrared), strict=True)
    keys = {name: (band, *common) for (name, common), band in bands} | {"qa": ("Fmask",)}
    return Layout(
        "hls",
        pattern,
        keys,
        0.0001,
        0,
        (-9998, 32766),
        "fmask",
        signs=r"hls|\bfmask\b.*\bb(05|8a)\b|\bb(05|8a)\b.*\bfmask\b",
    )


def _australian(sensor: str, pattern: str, nir: str, *shortwave: str, **more: str) -> Layout:
    names = dict(zip(_COMMON_NAMES, ("blue", "green", "red", nir, *shortwave), strict=True)) | more
    keys = {band: (f"nbart_{name}",) for band, name in names.items()} | {"qa": ("oa_fmask",)}
    return Layout(sensor, pattern, keys, 0.0001, 0, (1, 32766), "dea_fmask", {}, "nbart_", True)


_SENTINEL_2_KEYS = {
    "blue": ("blue", "B02", "B02_10m", "B02_20m"),
    "green": ("green", "B03", "B03_10m", "B03_20m"),
    "red": ("red", "B04", "B04_10m", "B04_20m"),
    BROAD_NIR: ("nir", "B08", "B08_10m"),
    "nir": ("nir08", "B8A", "B8A_20m"),
    "swir1": ("swir16", "B11", "B11_20m"),
    "swir2": ("swir22", "B12", "B12_20m"),
    "qa": ("scl", "SCL_20m"),
}
_OLI, _TM = (2, 3, 4, 5, 6, 7), (1, 2, 3, 4, 5, 7)
_DROPPED_PIXEL = 1 << 9  # Landsat 7 flags it among the saturated ones.

# The first match wins. HLS comes first because its Items also name Landsat or Sentinel-2.
LAYOUTS = (
    _australian("landsat", r"\bga_ls\d\w_", "nir", "swir_1", "swir_2"),
    _australian("sentinel-2", r"\bga_s2\wm_", "nir_2", "swir_2", "swir_3", **{BROAD_NIR: "nir_1"}),
    _hls(r"hls\w?[-_. ]?l30|hls.*landsat", "B05", "B06", "B07"),
    _hls(r"hls\w?[-_. ]?s30|hls.*sentinel", "B8A", "B11", "B12"),
    _landsat(r"\bl[co]0[89]_|landsat[-_ ]?[89]\b", _OLI),
    _landsat(r"\bl[te]0[457]_|landsat[-_ ]?[457]\b", _TM, _DROPPED_PIXEL),
    # A 1 is where the processor clipped a value, as it does along a swath's edge.
    Layout(
        "sentinel-2",
        r"\bs2[a-d]_|sentinel[-_ ]?(?:s?2)",
        _SENTINEL_2_KEYS,
        0.0001,
        0,
        (2, 65533),
        "scl",
        signs=_ESA,
    ),
    _landsat(r"landsat", _OLI),
)
