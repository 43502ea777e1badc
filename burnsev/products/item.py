"""A product's STAC Item."""

import json
from collections.abc import Iterable
from typing import Any

import shapely

from burnsev.core import geo
from burnsev.core.names import collection_id, item_id
from burnsev.products.assets import legend
from burnsev.products.rasters import Summary
from burnsev.products.record import Record
from burnsev.products.stac import FORMAT_VERSION, asset_entry, now, source_link, stac_item
from burnsev.version import __version__

_UNLISTED = {
    "perimeter_wkb",
    "scheme",
    "scenes",
    "sensor_title",
    "recipe",
    "description",
    "outputs",
    "charts",
    "doubts",
}


def perimeter_geojson(record: Record) -> dict[str, Any]:
    properties = {
        "id": record.fire_id,
        "name": record.fire_name,
        "start": record.start and str(record.start),
        "end": record.end and str(record.end),
        "area_ha": round(geo.area_ha(record.perimeter), 2),
    }
    geometry = json.loads(shapely.to_geojson(shapely.orient_polygons(record.perimeter)))
    return {
        "type": "FeatureCollection",
        "features": [{"type": "Feature", "properties": properties, "geometry": geometry}],
    }


def build_item(record: Record, summary: Summary, assets: Iterable[str], folder: str) -> dict[str, Any]:
    """`folder` holds the assets, and lies beside the Item."""
    grid, statistics = summary.grid, summary.statistics
    first = record.start or (record.pre_window and record.pre_window.last)
    properties: dict[str, Any] = {
        "title": record.title,
        # The user's own rasters may come with no date at all, and STAC insists on one.
        "datetime": f"{first}T00:00:00Z" if first else now(),
    }
    if first and record.end and record.end >= first:
        properties |= {"start_datetime": f"{first}T00:00:00Z", "end_datetime": f"{record.end}T23:59:59Z"}
    scheme = record.scheme
    own = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        **record.model_dump(mode="json", exclude=_UNLISTED),
        "layer": record.layer,
        "quality_reasons": [doubt.reason for doubt in record.doubts],
        "pre_window": record.pre_window and str(record.pre_window),
        "post_window": record.post_window and str(record.post_window),
        "offset": summary.offset,
        "coverage": round(statistics.coverage, 6),
        "area_ha": {
            c.name: round(float(statistics.class_ha[c.value]), 3) for c in legend("severity", scheme)
        },
        "area_ha_interval": {
            c.name: [round(end, 3) for end in ends]
            for c in legend("severity", scheme)
            if (ends := statistics.interval_ha(c.value))
        },
        "total_ha": round(statistics.total_ha, 3),
        "water_ha": round(statistics.water_ha, 3),
        "no_clear_look_ha": round(statistics.unseen_ha, 3),
        "mean_dnbr": round(statistics.mean_dnbr, 4) if scheme else None,
        "mean_change": round(statistics.mean_change, 4),
        "classes": scheme and {"name": scheme.name, "index": scheme.index, "breaks": list(scheme.breaks)},
        "scenes": [scene.model_dump(mode="json", exclude={"href"}) for scene in record.scenes],
    }
    sources = (
        source_link(s.href, s.id, s.day is not None)
        for s in record.scenes
        # An Item that was given in memory may have no address.
        if s.href and (s.id not in record.unreadable or s.clear)
    )
    item = stac_item(
        collection_id(record.method, record.sensor),
        item_id(record.fire_id, record.series),
        grid,
        properties | {f"burnsev:{key}": value for key, value in own.items()},
        {key: asset_entry(key, scheme, folder) for key in assets},
        sources,
    )
    # Not a property, because browsers show every one of those.
    return item | {"burnsev:recipe": record.recipe}
