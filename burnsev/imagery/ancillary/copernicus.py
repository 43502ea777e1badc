"""Recognising the Items of the Copernicus DEM."""

from collections.abc import Mapping
from typing import Any

from burnsev.imagery.search.static import asset_href
from burnsev.io import net

COPERNICUS = "copernicus"
COLLECTION = "cop-dem-glo-30"

# The bucket is public, and this way it needs no AWS set-up.
_S3, _HTTPS = "s3://copernicus-dem-30m", "https://copernicus-dem-30m.s3.amazonaws.com"


def copernicus_href(item: Mapping[str, Any], base: str) -> str | None:
    """Give the file of an Item if it is a tile of the Copernicus DEM, or else None."""
    is_tile = item.get("collection") == COLLECTION or str(item.get("id")).startswith("Copernicus_DSM")
    asset = (item.get("assets") or {}).get("data") if is_tile else None
    bucket = net.address("copernicus-dem", _HTTPS).rstrip("/")
    return asset_href(asset, base).replace(f"{_S3}/", f"{bucket}/") if asset else None
