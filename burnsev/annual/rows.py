"""A year's tables: a row for each fire, for each pair of days, and for the year."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from shapely.geometry.base import BaseGeometry

from burnsev.annual.seasons import Season
from burnsev.products.folder_names import without_folders

Row = dict[str, Any]

_COPIED = ("water_ha", "no_clear_look_ha", "coverage", "offset", "mean_dnbr")


def outlines(season: Season) -> list[BaseGeometry]:
    """List the outlines of a season's fires, in the order of `fire_rows`."""
    return [fire.outline for fire in season.mapped] + [fire.outline for fire in season.unmapped]


def fire_rows(season: Season, lost: Mapping[int, str]) -> list[Row]:
    """Make a numbered row for each mapped fire, and then for each unmapped one.

    `lost` says, by number, why a fire's files could not be read.
    """
    rows = []
    for number, fire in enumerate(season.mapped, 1):
        own, pairs = fire.properties, fire.properties.pairs
        row: Row = {
            "number": number,
            "id": own.fire_id,
            "name": own.fire_name,
            "start": own.start and str(own.start),
            "end": own.end and str(own.end),
            "status": "failed" if number in lost else own.status,
            "reason": lost.get(number),
            "area_ha": own.total_ha,
            "mapped_ha": round(own.total_ha - own.water_ha - own.no_clear_look_ha, 3),
            **{key: getattr(own, key) for key in _COPIED},
            f"mean_{season.layer}": own.mean_change,
        }
        if pairs:
            areas = [pair.area_ha for pair in pairs]
            confidence = np.average([pair.confidence for pair in pairs], weights=areas)
            row |= {
                "pairs": len(pairs),
                "gain_ha": round(float(sum(areas[1:])), 3),
                "confidence": round(float(confidence), 1),
            }
        row |= {f"{name}_ha": hectares for name, hectares in own.area_ha.items()}
        rows.append(row | {"item": fire.id})
    for number, other in enumerate(season.unmapped, len(rows) + 1):
        rows.append(
            dict.fromkeys(rows[0]) | other.row | {"number": number, "mapped_ha": 0.0, "coverage": 0.0}
        )
    return [row | {"reason": row["reason"] and without_folders(row["reason"])} for row in rows]


def pair_rows(season: Season) -> list[Row]:
    """Make a row for each pair of days that a mapped fire used."""
    return [
        {
            "number": number,
            "fire_id": fire.properties.fire_id,
            "fire_name": fire.properties.fire_name,
            **pair.model_dump(mode="json"),
        }
        for number, fire in enumerate(season.mapped, 1)
        for pair in fire.properties.pairs
    ]


def year_row(season: Season, fires: list[Row], class_ha: np.ndarray | None) -> Row:
    """Sum the rows of a year's fires into one.

    `class_ha` has the hectares of the mosaic's pixels by class value, so ground that burned twice counts once
    in it. Without it, the fires' own hectares are added up.
    """
    mapped = [row for row in fires if row["status"] in ("final", "provisional")]
    area, mapped_ha = sum(row["area_ha"] for row in fires), sum(row["mapped_ha"] for row in mapped)
    row: Row = {"year": season.year, "status": "final" if season.is_final else "provisional"}
    row |= {"fires": len(fires), "mapped_fires": len(mapped), "area_ha": round(area, 1)}
    row |= {"mapped_ha": round(mapped_ha, 1), "share_mapped": round(mapped_ha / area, 4)}
    if season.properties.pairs and mapped:
        gain = sum(fire["gain_ha"] for fire in mapped)
        confidence = sum(fire["confidence"] * fire["mapped_ha"] for fire in mapped) / mapped_ha
        row |= {"first_pair_ha": round(mapped_ha - gain, 1), "gain_ha": round(gain, 1)}
        row |= {"gain_share": round(gain / area, 4), "confidence": round(confidence, 1)}
    for category in season.categories:
        key = f"{category.name}_ha"
        row[key] = round(
            sum(fire[key] for fire in mapped) if class_ha is None else float(class_ha[category.value]), 1
        )
    return row
