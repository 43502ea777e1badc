"""The report of one year's mosaic, or of all years."""

from collections.abc import Mapping, Sequence
from typing import Any

import shapely
from PIL import Image

from burnsev.annual.seasons import Season
from burnsev.core import geo
from burnsev.core.grid import Grid
from burnsev.products.quality import kept_by_quality
from burnsev.products.report import drawings, methods
from burnsev.products.report.pages import embedded, pixels_of, render

_MOST_FIRES = 1000


def render_years(
    season: Season,
    years: Sequence[Mapping[str, Any]],
    grid: Grid,
    warnings: Sequence[str],
    rule: str = "",
    fires: Sequence[Mapping[str, Any]] = (),
    picture: tuple[str, Image.Image] | None = None,
) -> bytes:
    """Make the HTML report of the rows in `years`.

    One year's mosaic also gives its `rule` for overlaps, its rows of `fires`, and a `picture` with its title.
    """
    mapped = sorted((fire for fire in fires if not fire["reason"]), key=lambda fire: -fire["area_ha"])
    outlines = [polygon for fire in season.mapped for polygon in geo.polygons(fire.outline.simplify(0.001))]
    categories = season.categories
    return render(
        "years.html",
        "burnsev.annual",
        season=season,
        span="-".join(dict.fromkeys(str(years[n]["year"]) for n in (0, -1))),
        years=years,
        has_pairs=all("gain_ha" in year for year in years),
        widest=max(sum(year[f"{category.name}_ha"] for category in categories) for year in years) or 1,
        warnings=warnings,
        rule=rule,
        mapped=mapped[:_MOST_FIRES],
        more=max(len(mapped) - _MOST_FIRES, 0),
        unmapped=[fire for fire in fires if fire["reason"]],
        frame=picture and drawings.frame(grid, shapely.union_all(outlines)),
        picture=picture and (picture[0], embedded(picture[1], "PNG")),
        pixels=pixels_of(grid),
        methods=methods.of_fires(
            season.properties,
            f"The maps were joined by the year in which each fire began, at the nearest pixel "
            f"({pixels_of(grid)}). {rule} {kept_by_quality(season.min_quality)}".strip(),
        ),
    )
