"""The table of a product's assets. A new layer is a new row."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from burnsev.classes import MASK, Category, Scheme
from burnsev.errors import InputError

COG = "image/tiff; application=geotiff; profile=cloud-optimized"


@dataclass(frozen=True)
class Asset:
    key: str
    title: str
    file: str
    media_type: str
    roles: tuple[str, ...]
    dtype: str | None = None  # Of a raster.
    nodata: float | None = None


def _layer(
    key: str, title: str, dtype: str = "float32", nodata: float | None = np.nan, role: str = "data"
) -> Asset:
    return Asset(key, title, f"{key}.tif", COG, (role,), dtype, nodata)


ASSETS = {
    asset.key: asset
    for asset in (
        _layer("dnbr", "Differenced Normalized Burn Ratio, less the offset"),
        _layer("rdnbr", "Relative dNBR"),
        _layer("rbr", "Relativized Burn Ratio"),
        _layer("nbr_pre", "NBR before the fire"),
        _layer("nbr_post", "NBR after the fire"),
        _layer("severity", "Severity class", "uint8", 0),
        _layer("mask", "Why a pixel has or lacks a value", "uint8", None, "metadata"),
        _layer("count_pre", "Clear days before the fire", "uint16", None, "metadata"),
        _layer("count_post", "Clear days after the fire", "uint16", None, "metadata"),
        Asset("visual", "Severity in colour", "visual.tif", COG, ("visual", "overview"), "uint8"),
        Asset(
            "perimeter",
            "The outline that was used",
            "perimeter.geojson",
            "application/geo+json",
            ("metadata",),
        ),
        Asset("zarr", "All layers", "layers.zarr", "application/vnd.zarr; version=3", ("data",)),
        Asset("report", "Report", "report.html", "text/html", ("metadata",)),
        Asset("thumbnail", "Thumbnail", "thumbnail.png", "image/png", ("thumbnail",)),
    )
}

# The single-band rasters, which are variables of the result and arrays of the Zarr.
LAYERS = tuple(key for key, asset in ASSETS.items() if asset.dtype and key != "visual")


def chosen_assets(keys: str | Iterable[str] | None) -> tuple[str, ...]:
    if keys is None:
        return tuple(ASSETS)
    wanted = {key.strip().lower() for key in (keys.split(",") if isinstance(keys, str) else keys)} - {""}
    unknown = sorted(wanted - ASSETS.keys())
    if unknown or not wanted:
        cause = f"Unknown asset {', '.join(unknown)}" if unknown else "No asset is named"
        raise InputError(cause, f"Choose from {', '.join(ASSETS)}.")
    return tuple(key for key in ASSETS if key in wanted)


def legend(key: str, scheme: Scheme) -> tuple[Category, ...]:
    return {"severity": scheme.categories, "mask": MASK}.get(key, ())


def palette(categories: Iterable[Category]) -> np.ndarray:
    """RGBA for each byte value. Values with no category are transparent."""
    colours = np.zeros((256, 4), np.uint8)
    for category in categories:
        colours[category.value] = (*category.rgb, 255)
    return colours
