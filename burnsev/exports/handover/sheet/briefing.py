"""A one-page briefing: the map, the areas, the ten worst basins and what lies below them."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import shapely
from reportlab.lib import colors, pagesizes
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import Flowable

from burnsev.analysis.basins.assessment import BESIDE_M, Assessment
from burnsev.analysis.basins.catchments import BELOW_M
from burnsev.analysis.basins.likelihood import MODEL
from burnsev.analysis.features import Features
from burnsev.core import geo
from burnsev.errors import as_words, respelled
from burnsev.exports.handover.fire_map import BUILDINGS, CAVEAT, FireMap, Settings
from burnsev.exports.handover.sheet import face, lettering, margins, panel
from burnsev.exports.handover.sheet.drawing import Labels, draw_shapes
from burnsev.exports.handover.sheet.relief import Relief
from burnsev.exports.handover.sheet.window import Window
from burnsev.imagery.ancillary.dem import Dem
from burnsev.products.product import Product
from burnsev.products.zonal import PER_HECTARE

WORST = 10

_MARGIN, _HEAD, _MAP_HEIGHT, _SIDE = 36, 52, 320, 197  # In points.
_BASIN = "0b2f8a"
_LONGEST_CELL = 110


def briefing(
    product: Product, found: Assessment, dem: Dem, at_risk: Sequence[Features], units: str, author: str
) -> bytes:
    """Give the briefing as a georeferenced PDF. It is on Letter paper for acres, and else on A4."""
    fire = FireMap(product, Path(), Settings(author=author[:200]), [])
    page, buffer = pagesizes.LETTER if units == "acres" else pagesizes.A4, io.BytesIO()
    width, top = page[0] - 2 * _MARGIN, page[1] - _MARGIN
    worst = list(zip(found.rows, found.catchments, strict=True))[:WORST]
    shown = shapely.MultiPolygon(
        [
            part
            for shape in (product.outline, *(each.outline for _, each in worst))
            for part in geo.polygons(shape)
        ]
    )
    bottom = top - _HEAD - _MAP_HEIGHT
    window = Window.around(
        geo.unwrapped(shown).envelope, _MARGIN, bottom, int(width - _SIDE - 18), _MAP_HEIGHT
    )
    font = lettering.main_font().fontName
    canvas = Canvas(buffer, page, invariant=True, initialFontName=font, initialFontSize=6)

    canvas.saveState()
    window.clip(canvas)
    relief, labels = Relief.of(dem, window), Labels(canvas, window.box)
    keys = face.draw_ground(canvas, window, fire, relief) + face.draw_overlays(canvas, window, at_risk, [])
    outlines = [window.on_page(geo.project(each.outline, window.grid.crs)) for _, each in worst]
    draw_shapes(canvas, outlines, "ffffff", 2.2)
    draw_shapes(canvas, outlines, _BASIN, 1.1)
    for (row, basin), outline in zip(worst, outlines, strict=True):
        outlet = window.on_page(
            geo.reproject(shapely.Point(basin.course.coords[0]), geo.WGS84, window.grid.crs)
        )
        draw_shapes(canvas, [outlet], "ffffff", 0.5, _BASIN)
        name, middle = str(row["rank"]), outline.representative_point()
        if not labels.add(name, middle, 8, _BASIN):
            labels.add(name, outlet, 8, _BASIN, beside=True)
    face.draw_names(canvas, window, labels, at_risk, relief)
    canvas.restoreState()
    margins.draw_frame(canvas, window)

    heading = panel.heading(fire, "Briefing on burn severity and debris flows", width)
    panel.fill(canvas, heading, _MARGIN, top - _HEAD + 14, width, _HEAD - 14)
    keys += [face.Key("The worst basins", _BASIN), face.Key("Their outlets", _BASIN, True)]
    side = [
        panel.areas(fire, [units]),
        panel.legend(keys, 1),
        *(panel.text(line, 6.5) for line in fire.quality),
    ]
    panel.fill(canvas, side, page[0] - _MARGIN - _SIDE, bottom - 34, _SIDE, _MAP_HEIGHT + 34)
    panel.fill(canvas, _findings(fire, found, units, width), _MARGIN, _MARGIN, width, bottom - 46 - _MARGIN)
    canvas.save()
    about = {
        "/Title": f"{fire.title}: briefing",
        "/Author": author,
        "/Creator": f"burnsev {fire.own.version}",
    }
    return window.georeferenced(buffer.getvalue(), about)


def _findings(fire: FireMap, found: Assessment, units: str, width: float) -> list[Flowable]:
    rows, rain = found.rows[:WORST], found.rain
    said = [
        f"The likelihood is of a debris flow in a storm that peaks at {_rain(rain, units)} for 15 minutes."
        if rain
        else "",
        f"Below means within {BESIDE_M} m of the channel, for {BELOW_M // 1000} km past the outlet. A flow "
        "can run further."
        if any("at_risk_below" in row for row in rows)
        else "No roads, buildings or intakes were given, so what lies below the basins is not listed.",
        *(respelled(note, as_words) for note in found.notes),
    ]
    by = f"Prepared by {fire.settings.author}. " if fire.settings.author else ""
    return [
        panel.text(f"The {len(rows)} worst of {len(found.rows):,} basins", 11, 0, width),
        *([_basins(rows, units, width)] if rows else []),
        panel.text(" ".join(filter(None, said)), 7, 6, width),
        panel.text(f"{MODEL} {CAVEAT} {BUILDINGS}", 7, 4, width),
        panel.text(
            f"{by}Map version {fire.product.version}. {' '.join(fire.sources)} Places: GeoNames.", 6, 4, width
        ),
    ]


def _rain(mm_per_hour: float, units: str) -> str:
    return f"{mm_per_hour:.0f} mm/h" + f" ({mm_per_hour / 25.4:.2f} in/h)" * (units == "acres")


def _basins(rows: Sequence[dict[str, Any]], units: str, width: float) -> Flowable:
    def figure(key: str, style: str, factor: float = 1) -> list[object]:
        return ["?" if row[key] is None else format(row[key] * factor, style) for row in rows]

    columns = {
        units.capitalize(): figure("area_km2", ",.0f", 100 * PER_HECTARE[units]),
        "Burned": figure("burned_share", ".0%"),
        "Steep and\nburned": figure("steep_burned_share", ".0%"),
        "dNBR": figure("mean_dnbr", ".2f"),
    }
    if "likelihood" in rows[0]:
        columns["Likelihood"] = figure("likelihood", ".0%")
        columns["Even odds\nat mm/h"] = figure("threshold_mm_per_hour", ".0f")
    rest = width - 70 - 43 * len(columns)
    lines: list[list[object]] = [["Basin", *columns, "What is at risk, and cautions"]]
    for n, row in enumerate(rows):
        name = str(row["rank"]) + f". {row['basin']}" * (row["basin"] != row["rank"])
        facts = {"Below": row.get("at_risk_below"), "In it": row.get("at_risk_in"), "Caution": row["caution"]}
        cut = {k: v if len(v) <= _LONGEST_CELL else f"{v[:_LONGEST_CELL]}..." for k, v in facts.items() if v}
        last = panel.text(" ".join(f"{key}: {value}." for key, value in cut.items()), 6.5, 0, rest - 10)
        lines.append([panel.text(name[:60], 7, 0, 65), *(cells[n] for cells in columns.values()), last])
    style = ("ALIGN", (1, 0), (-2, -1), "RIGHT"), ("LINEBELOW", (0, 0), (-1, -1), 0.25, colors.grey)
    return panel.table(
        lines, (70, *[43] * len(columns), rest), *style, ("LEFTPADDING", (-1, 0), (-1, -1), 10)
    )
