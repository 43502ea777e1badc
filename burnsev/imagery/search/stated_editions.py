"""Reading from an Item which edition of its files it describes."""

import re
from collections.abc import Mapping
from typing import Any

from burnsev.imagery.scene import Scene
from burnsev.imagery.search.calibration import baseline_of
from burnsev.imagery.search.static import asset_href
from burnsev.io import net

PROCESSING_TIMES = ("s2:generation_time", "processing:datetime", "landsat:product_generated")
# The names that Landsat, MODIS or VIIRS, and Sentinel-2 give a product, which hold when it was processed.
_NAMES_PROCESSING = re.compile(
    r"_\d{6}_\d{8}_\d{8}_0\d_|\.h\d\dv\d\d\.\d{3}\.\d{13}|_MSIL\w\w_\d{8}T\d{6}_\w+_\d{8}T\d{6}"
)
# Anything else in a query may be a token, which changes while the file does not.
_VERSION_IN_QUERY = re.compile(r"[?&]((?:versionid|version|generation|v)=[^&]*)", re.IGNORECASE)


def stated_editions(scene: Scene, item: Mapping[str, Any], base: str) -> dict[str, str]:
    """Give the surest sign of each remote file's edition that the Item has, by href.

    That is its checksum, or else when it was processed. Only failing both is it when the Item last changed,
    which a provider also moves for a mere correction of metadata. It is "" if the name says it all, and a
    file of which nothing is said is left out.
    """
    hrefs = [band.href for band in scene.bands.values() if net.is_remote(band.href)]
    if not hrefs:
        return {}
    assets = {asset_href(asset, base): asset for asset in item["assets"].values() if asset.get("href")}
    found = {href: _edition(item, assets.get(href, {}), href) for href in hrefs}
    return {href: edition for href, edition in found.items() if edition is not None}


def _edition(item: Mapping[str, Any], asset: Mapping[str, Any], href: str) -> str | None:
    def first(*keys: str) -> Any:
        return next((own[key] for own in (asset, item["properties"]) for key in keys if own.get(key)), None)

    if checksum := asset.get("file:checksum"):
        return str(checksum)
    signs = [asset.get("file:size"), *_VERSION_IN_QUERY.findall(href)]
    if not (is_named := _NAMES_PROCESSING.search(f"{item['id']} {href.partition('?')[0]}")):
        time = first(*PROCESSING_TIMES, "odc:processing_datetime") or first("updated", "created")
        signs += [time, baseline_of(item) or first("processing:version")]
    return " ".join(str(sign) for sign in signs if sign) if is_named or any(signs) else None
