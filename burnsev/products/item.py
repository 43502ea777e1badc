"""The contents of a fire's STAC Item, and its perimeter file."""

import json
import math
from collections.abc import Iterable
from typing import Any

import shapely

from burnsev.core import geo
from burnsev.products.amending import with_columns
from burnsev.products.assets import legend
from burnsev.products.properties import FireProperties, Properties
from burnsev.products.rasters import Summary
from burnsev.products.record import Record
from burnsev.products.stac import Contents, asset_entry, link, source_link

# An Item has these only where they apply.
_SELDOM = ("edited_from", "classified_from", "prescribed", "fallback_from", "attributes", "columns")


def perimeter_geojson(record: Record) -> dict[str, Any]:
    """Make a FeatureCollection of the outline that a product used."""
    properties = {
        "id": record.fire_id,
        "name": record.fire_name,
        "start": record.start and str(record.start),
        "end": record.end and str(record.end),
        "area_ha": round(geo.area_ha(record.perimeter), 2),
    }
    geometry = json.loads(shapely.to_geojson(shapely.orient_polygons(record.perimeter)))
    feature = {"type": "Feature", "properties": properties, "geometry": geometry}
    return with_columns({"type": "FeatureCollection", "features": [feature]}, record.attributes)


def fire_contents(record: Record, summary: Summary, assets: Iterable[str]) -> Contents:
    """Describe a fire's product for its Item."""
    statistics, scheme, table = summary.statistics, record.scheme, record.assets
    properties = {
        **record.model_dump(
            mode="json",
            include=set(FireProperties.model_fields) - {key for key in _SELDOM if not getattr(record, key)},
        ),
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
        "mean_dnbr": None if math.isnan(statistics.mean_dnbr) else round(statistics.mean_dnbr, 4),
        "mean_change": round(statistics.mean_change, 4),
        "classes": scheme and {"name": scheme.name, "index": scheme.index, "breaks": list(scheme.breaks)},
    }
    sources = (
        source_link(s.href, s.id, record.catalog is not None)
        for s in record.scenes
        # An Item that was given in memory may have no address.
        if s.href and (s.id not in record.unreadable or s.clear)
    )
    parent = record.classified_from
    parents = [link("derived_from", parent.href, "application/geo+json", title=parent.item)] if parent else []
    return Contents(
        record.title,
        record.start or (record.pre_window.last if record.pre_window else None),
        record.end,
        summary.grid,
        Properties.model_validate(properties),
        {key: asset_entry(table[key], scheme) for key in assets},
        [*sources, *parents],
        members={"recipe": record.recipe},
    )
