"""The sensors, and the layouts in which catalogs offer their scenes. A new one is a new row."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from burnsev.errors import InputError
from burnsev.imagery.scene import TOP_OF_ATMOSPHERE


@dataclass(frozen=True)
class Sensor:
    name: str
    title: str
    since: date
    credit: str
    pixel_m: float = 30
    products: tuple[str, ...] = ("", TOP_OF_ATMOSPHERE)  # That can give NBR, best first.


# Finest first, which is the order in which they are tried.
SENSORS = {
    sensor.name: sensor
    for sensor in (
        Sensor(
            "sentinel-2", "Sentinel-2", date(2015, 6, 27), "Contains modified Copernicus Sentinel data", 20
        ),
        Sensor(
            "landsat", "Landsat", date(1982, 8, 22), "Landsat data courtesy of the U.S. Geological Survey"
        ),
        Sensor("hls", "Harmonized Landsat Sentinel-2", date(2013, 4, 11), "HLS data courtesy of NASA"),
        Sensor(
            "modis", "MODIS", date(2000, 2, 24), "MODIS data courtesy of NASA", 463, ("09A1", "13Q1", "09GA")
        ),
    )
}
OWN_RASTERS = Sensor("custom", "Your own rasters", date.min, "")


def product_title(sensor: Sensor, product: str) -> str:
    return f"{sensor.title} {'Level-1' if product == TOP_OF_ATMOSPHERE else product}".strip()


def sensor_named(name: str) -> Sensor:
    key = name.lower().replace("_", "-").replace("sentinel2", "sentinel-2")
    if key not in SENSORS:
        raise InputError(f"Unknown sensor {name!r}", f"Choose from {', '.join(SENSORS)}.")
    return SENSORS[key]


@dataclass(frozen=True)
class Layout:
    """One kind of scene. `pattern` is sought in an Item's id, collection, platform and file names."""

    sensor: str
    pattern: str
    keys: Mapping[str, tuple[str, ...]]  # Our band name to the asset keys that providers use for it.
    scale: float
    offset: float
    valid: tuple[float, float]
    qa_rule: str
    saturation_bits: int = 0


def _landsat(pattern: str, red: int, nir: int, saturation_bits: int) -> Layout:
    keys = {
        "red": ("red", f"SR_B{red}", f"B{red}"),
        "nir": ("nir08", "nir", f"SR_B{nir}", f"B{nir}"),
        "swir2": ("swir22", "SR_B7", "B7"),
        "qa": ("qa_pixel",),
        "saturation": ("qa_radsat",),
    }
    # Numbers under 7273 are slightly negative reflectance. Deep char has them, so they are kept.
    return Layout("landsat", pattern, keys, 0.0000275, -0.2, (1, 65455), "qa_pixel", saturation_bits)


def _hls(pattern: str, nir: str, swir2: str) -> Layout:
    keys = {"red": ("B04", "red"), "nir": (nir, "nir08"), "swir2": (swir2, "swir22"), "qa": ("Fmask",)}
    return Layout("hls", pattern, keys, 0.0001, 0, (-9998, 32766), "fmask")


_SENTINEL_2_KEYS = {
    "red": ("red", "B04", "B04_10m", "B04_20m"),
    "nir": ("nir08", "B8A", "B8A_20m"),
    "swir2": ("swir22", "B12", "B12_20m"),
    "qa": ("scl", "SCL_20m"),
}

# The first match wins. HLS comes first because its Items also name Landsat or Sentinel-2.
LAYOUTS = (
    _hls(r"hls\w?[-_. ]?l30|hls.*landsat", "B05", "B07"),
    _hls(r"hls\w?[-_. ]?s30|hls.*sentinel", "B8A", "B12"),
    # Saturation flags of NIR and SWIR2, and on Landsat 7 the flag for a dropped pixel.
    _landsat(r"\bl[co]0[89]_|landsat[-_ ]?[89]\b", 4, 5, 1 << 4 | 1 << 6),
    _landsat(r"\bl[te]0[457]_|landsat[-_ ]?[457]\b", 3, 4, 1 << 3 | 1 << 6 | 1 << 9),
    Layout("sentinel-2", r"\bs2[a-d]_|sentinel[-_ ]?(?:s?2)", _SENTINEL_2_KEYS, 0.0001, 0, (1, 65533), "scl"),
    _landsat(r"landsat", 4, 5, 1 << 4 | 1 << 6),
)
