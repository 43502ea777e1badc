"""A fire's basins, ranked by how likely they are to give a debris flow, with what is at risk from each."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import shapely

from burnsev.analysis.basins import likelihood as model
from burnsev.analysis.basins.catchments import Catchment, find_catchments
from burnsev.analysis.basins.soil import read_soil
from burnsev.analysis.features import Features
from burnsev.core import geo
from burnsev.errors import InputError, listed
from burnsev.imagery.ancillary.dem import Dem
from burnsev.products.product import Product

BESIDE_M = 100  # Of the channel below an outlet.

_COARSE_M = 15
_MOST_UNSEEN = 0.05


@dataclass(frozen=True)
class Assessment:
    """A row and a catchment for each basin, the worst first."""

    rows: list[dict[str, Any]]
    catchments: list[Catchment]
    rain: float | None  # In mm/h, if there was a soil to give a likelihood.
    notes: list[str]


def assess(
    product: Product,
    dem: Dem,
    outlets: Sequence[Features],
    at_risk: Sequence[Features],
    rain: float | None,
    soil_k: str | None,
) -> Assessment:
    """Find, measure and rank a fire's basins. With no soil they get no likelihood."""
    if rain is not None and not 0 < rain <= 500:
        raise InputError(
            f"`rain` is {rain:g}", "Give the peak intensity over 15 minutes in mm/h, such as 24."
        )
    soil = read_soil(soil_k, product.grid) if soil_k else None
    notes = [note for layer in (*outlets, *at_risk) for note in layer.notes]
    found = find_catchments(product, dem, outlets, soil, notes)
    has_soils = all(each.soil_k is not None for each in found)
    found.sort(
        key=lambda each: -(_susceptibility(each, has_soils) if each.mean_dnbr is not None else -math.inf)
    )
    storm = (rain or model.DESIGN_STORM) if soil else None
    rows = [_row(each, rank, storm) for rank, each in enumerate(found, 1)]
    if at_risk:
        for row, exposed in zip(
            rows, _exposed(found, at_risk, geo.utm_crs(product.outline), notes), strict=True
        ):
            row |= exposed
    if not soil or not has_soils:
        why = "Some basins have no soil" if soil else "With no `soil_k` there is no likelihood"
        notes.append(f"{why}, so the basins are ranked by terrain and burn alone.")
    if (metres := max(dem.cells.pixel_size_m())) > _COARSE_M:
        notes.append(
            f"The DEM's cells are {metres:.0f} m, and the model was fitted at 10 m. Coarser cells flatten "
            "the slopes, so the hazard is understated."
        )
    if not found:
        notes.append("No channel in the fire drains 1 ha or more of burned ground.")
    return Assessment([row | {"model": model.MODEL} for row in rows], found, storm, notes)


def _susceptibility(basin: Catchment, with_soil: bool) -> float:
    soil = (basin.soil_k or 0) * with_soil
    return model.susceptibility(basin.steep_burned_share or 0.0, basin.mean_dnbr or 0.0, soil)


def _row(basin: Catchment, rank: int, rain: float | None) -> dict[str, Any]:
    least, most = model.FITTED_KM2
    cautions = {
        "runs off the DEM": basin.runs_off_dem,
        f"{basin.unseen_share:.0%} not seen": basin.unseen_share > _MOST_UNSEEN or basin.mean_dnbr is None,
        "beyond the model's sizes": not least * 0.99 <= basin.area_km2 <= most * 1.01,
        "no soil": bool(rain) and basin.soil_k is None,
    }
    row = {"basin": basin.name or rank, "rank": rank}
    for key in ("area_km2", "burned_share", "steep_burned_share", "mean_dnbr"):
        row[key] = getattr(basin, key)
    if rain:
        is_known = basin.soil_k is not None and basin.mean_dnbr is not None
        per_mm = _susceptibility(basin, True)
        figures: dict[str, Any] = {
            "soil_k": basin.soil_k,
            "rain_mm_per_hour": rain,
            "likelihood": float(model.likelihood(per_mm, rain)) if is_known else None,
            "threshold_mm_per_hour": model.threshold(per_mm) if is_known else None,
        }
        row |= figures
    longitude, latitude = basin.course.coords[0]
    marks: dict[str, Any] = {"unseen_share": basin.unseen_share, "runs_off_dem": basin.runs_off_dem}
    marks["caution"] = "; ".join(text for text, applies in cautions.items() if applies)
    rounded = {key: round(v, 4) if isinstance(v, float) else v for key, v in (row | marks).items()}
    return rounded | {"longitude": round(longitude, 6), "latitude": round(latitude, 6)}


def _exposed(
    basins: Sequence[Catchment], layers: Sequence[Features], crs: str, notes: list[str]
) -> list[dict[str, str]]:
    """Name what lies in each basin, and what lies beside its channel just below it."""
    if not basins:
        return []
    outlines = [geo.project(each.outline, crs) for each in basins]
    channels = shapely.buffer([geo.reproject(each.course, geo.WGS84, crs) for each in basins], BESIDE_M)
    area = shapely.GeometryCollection([*outlines, *channels]).envelope
    names, titles, shapes = list[str](), list[str](), list[shapely.Geometry]()
    for layer in layers:
        own, placed = layer.near(area, crs)
        notes += [f"Nothing in {layer.title} lies near the basins. Check its CRS."] * (not own)
        names, titles, shapes = [*names, *own], [*titles, *[layer.title] * len(own)], [*shapes, *placed]
    tree = shapely.STRtree(shapes)

    def touching(shape: shapely.Geometry) -> str:
        found = sorted(tree.query(shape, "intersects").tolist())
        unnamed = Counter(titles[n] for n in found if not names[n])
        named = dict.fromkeys(names[n] for n in found if names[n])
        said = [*(f"{count} of {title}" for title, count in unnamed.items()), *named]
        return listed(said, 200) if said else ""

    return [
        {"at_risk_in": touching(outline), "at_risk_below": touching(channel)}
        for outline, channel in zip(outlines, channels, strict=True)
    ]
