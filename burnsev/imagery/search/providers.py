"""The public catalogs that can be asked for by name. A new one is a new row."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from burnsev.io import net
from burnsev.io.access import (
    CDSE_BUCKET,
    EARTHDATA_HOSTS,
    PLANETARY_COMPUTER,
    PLANETARY_COMPUTER_API,
    PLANETARY_COMPUTER_HOSTS,
    REQUESTER_PAYS_BUCKETS,
)


@dataclass(frozen=True)
class Provider:
    """A public STAC API, and the collections in which it keeps each sensor's scenes."""

    name: str
    url: str
    collections: Mapping[str, tuple[str, ...]]  # By sensor, and for MODIS and VIIRS by product.
    billed: tuple[str, ...] = ()  # The sensors whose files AWS charges the reader for.
    gaps: Mapping[str, str] = field(default_factory=dict)  # What it is known to lack, by sensor.

    @property
    def address(self) -> str:
        """Its URL, or the one that the environment puts in its place."""
        return net.address(self.name, self.url)

    @property
    def sensors(self) -> set[str]:
        return {key.partition("/")[0] for key in self.collections}

    def free(self) -> "Provider":
        """Give the provider without the collections that cost money to read."""
        kept = {key: names for key, names in self.collections.items() if key not in self.billed}
        return replace(self, collections=kept, billed=())


DEFAULT = PLANETARY_COMPUTER
NASA = "nasa-lpcloud"
# The default's stand-ins, in order. They need no account.
FREE = ("earth-search", "digital-earth-australia", "digital-earth-africa")

PROVIDERS = (
    Provider(
        DEFAULT,
        PLANETARY_COMPUTER_API,
        {"sentinel-2": ("sentinel-2-l2a",), "landsat": ("landsat-c2-l2",), "hls": ("hls2-l30", "hls2-s30")}
        | {f"modis/{code}": (f"modis-{code}-061",) for code in ("09A1", "09Q1", "13Q1", "11A2", "64A1")},
        gaps={"hls": "begins in 2020", "modis": "has gaps from June 2025 on"},
    ),
    Provider(
        "earth-search",
        "https://earth-search.aws.element84.com/v1",
        # Collection 1 is the better one but has gaps of years, so both are searched.
        {"sentinel-2": ("sentinel-2-c1-l2a", "sentinel-2-l2a"), "landsat": ("landsat-c2-l2",)},
        billed=("landsat",),
    ),
    Provider(
        "usgs",
        "https://landsatlook.usgs.gov/stac-server",
        {"landsat": ("landsat-c2l2-sr",)},
        billed=("landsat",),
    ),
    Provider(
        "copernicus-dataspace", "https://stac.dataspace.copernicus.eu/v1", {"sentinel-2": ("sentinel-2-l2a",)}
    ),
    Provider(
        NASA,
        "https://cmr.earthdata.nasa.gov/stac/LPCLOUD",
        {"hls": ("HLSL30_2.0", "HLSS30_2.0"), "modis/64A1": ("MCD64A1_061", "VNP64A1_002")}
        | {
            f"modis/{code}": (f"MOD{code}_061", f"MYD{code}_061")
            for code in ("09A1", "09GA", "09GQ", "13Q1", "11A2")
        }
        | {
            f"viirs/{code}": tuple(f"{satellite}{code}_002" for satellite in ("VNP", "VJ1", "VJ2"))
            for code in ("09A1", "09GA")
        },
    ),
    Provider(
        "digital-earth-australia",
        "https://explorer.dea.ga.gov.au/stac",
        {
            "sentinel-2": tuple(f"ga_s2{satellite}m_ard_3" for satellite in "abc"),
            "landsat": tuple(f"ga_ls{satellite}_ard_3" for satellite in ("5t", "7e", "8c", "9c")),
        },
    ),
    Provider(
        "digital-earth-africa",
        "https://explorer.digitalearth.africa/stac",
        {
            "sentinel-2": ("s2_l2a_c1", "s2_l2a"),
            "landsat": tuple(f"ls{number}_sr" for number in (5, 7, 8, 9)),
        },
    ),
    Provider(
        "eopf",
        "https://stac.core.eopf.eodc.eu",
        {"sentinel-2": ("sentinel-2-l2a",)},
        gaps={"sentinel-2": "is a sample, and not the whole archive"},
    ),
)

_ALIASES = {
    "cdse": "copernicus-dataspace",
    "copernicus": "copernicus-dataspace",
    "copernicus-data-space": "copernicus-dataspace",
    "dea": "digital-earth-australia",
    "deafrica": "digital-earth-africa",
    "landsatlook": "usgs",
    "usgs-landsatlook": "usgs",
    "lpcloud": "nasa-lpcloud",
    "nasa": "nasa-lpcloud",
}

# The hosts and buckets of their files. A bucket may also be addressed over HTTPS.
_FILE_HOSTS = (
    *(*PLANETARY_COMPUTER_HOSTS, *EARTHDATA_HOSTS, *REQUESTER_PAYS_BUCKETS, CDSE_BUCKET),
    *("sentinel-cogs", "e84-earth-search-sentinel-data", "copernicus-dem-30m", "landsatlook.usgs.gov"),
    *("dea-public-data", "data.dea.ga.gov.au", "deafrica-sentinel-2", "deafrica-sentinel-2-l2a-c1"),
    "deafrica-landsat",
)
_PROVIDERS_FILE = re.compile(
    rf"\w+://({'|'.join(map(re.escape, _FILE_HOSTS))})(\.s3[\w.-]*\.amazonaws\.com)?/"
)


def is_providers_file(href: str) -> bool:
    """Tell whether a public provider keeps this file, whichever catalog lists it."""
    return bool(_PROVIDERS_FILE.match(href))


def provider_for(name_or_url: str) -> Provider | None:
    """Find the provider with this name, alias or URL, or give None."""
    key = name_or_url.lower().rstrip("/")
    key = _ALIASES.get(key, key)
    return next((provider for provider in PROVIDERS if key in (provider.name, provider.url.lower())), None)
