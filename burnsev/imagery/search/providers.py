"""The public catalogs that can be asked for by name. A new one is a new row."""

from collections.abc import Mapping
from dataclasses import dataclass

from burnsev.io.access import PLANETARY_COMPUTER


@dataclass(frozen=True)
class Provider:
    """A public STAC API, and the collections in which it keeps each sensor's scenes."""

    name: str
    url: str
    collections: Mapping[str, tuple[str, ...]]  # By sensor, and for MODIS by product.


DEFAULT = PLANETARY_COMPUTER
NASA = "nasa-lpcloud"

PROVIDERS = (
    Provider(
        DEFAULT,
        "https://planetarycomputer.microsoft.com/api/stac/v1",
        {"sentinel-2": ("sentinel-2-l2a",), "landsat": ("landsat-c2-l2",), "hls": ("hls2-l30", "hls2-s30")}
        | {f"modis/{code}": (f"modis-{code}-061",) for code in ("09A1", "09Q1", "13Q1", "11A2", "64A1")},
    ),
    Provider(
        "earth-search",
        "https://earth-search.aws.element84.com/v1",
        # Collection 1 is the better one but has gaps of years, so both are searched.
        {"sentinel-2": ("sentinel-2-c1-l2a", "sentinel-2-l2a"), "landsat": ("landsat-c2-l2",)},
    ),
    Provider("usgs", "https://landsatlook.usgs.gov/stac-server", {"landsat": ("landsat-c2l2-sr",)}),
    Provider(
        "copernicus-dataspace", "https://stac.dataspace.copernicus.eu/v1", {"sentinel-2": ("sentinel-2-l2a",)}
    ),
    Provider(
        NASA,
        "https://cmr.earthdata.nasa.gov/stac/LPCLOUD",
        {"hls": ("HLSL30_2.0", "HLSS30_2.0"), "modis/64A1": ("MCD64A1_061",)}
        | {
            f"modis/{code}": (f"MOD{code}_061", f"MYD{code}_061")
            for code in ("09A1", "09GA", "09GQ", "13Q1", "11A2")
        },
    ),
)

_ALIASES = {
    "cdse": "copernicus-dataspace",
    "copernicus": "copernicus-dataspace",
    "copernicus-data-space": "copernicus-dataspace",
    "landsatlook": "usgs",
    "usgs-landsatlook": "usgs",
    "lpcloud": "nasa-lpcloud",
    "nasa": "nasa-lpcloud",
}


def provider_for(name_or_url: str) -> Provider | None:
    """Find the provider with this name, alias or URL, or give None."""
    key = name_or_url.lower().rstrip("/")
    key = _ALIASES.get(key, key)
    return next((provider for provider in PROVIDERS if key in (provider.name, provider.url.lower())), None)
