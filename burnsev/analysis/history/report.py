"""The report and the tables of a history."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from PIL import Image

from burnsev.analysis.history.findings import HISTOGRAM_EDGES, TRENDS, History, Row, in_words
from burnsev.core import classes, geo
from burnsev.core.grid import Grid
from burnsev.io.storage import Store
from burnsev.places.gazetteer import nearest_town
from burnsev.products import pictures, tables
from burnsev.products.assets import palette
from burnsev.products.report.drawings import Axis, round_down
from burnsev.products.report.pages import embedded, pixels_of, ramp_figure, render

_WIDTH, _HEIGHT = 440, 170
_OF_PAIRS = {
    "confidence": "Confidence, %",
    "pre_lag_days": "Days before the fire",
    "post_lag_days": "Days after the fire",
}
_MOST_REBURNS, _MOST_REGIONS, _BINS_JOINED = 25, 12, 25


def write_documents(history: History, out: Store) -> None:
    """Write the tables, the figures and, last, the report."""
    for name, rows in (("years.csv", history.years), ("reburns.csv", history.reburns)):
        if rows:
            out.write(name, tables.for_excel(tables.to_csv(rows)))
    out.write_json("history.json", history.summary)
    trends, written = history.trends, history.written
    reburns = sorted(
        (row for row in history.reburns if row["reburned_ha"]), key=lambda row: -row["reburned_ha"]
    )
    page = render(
        "history.html",
        __package__,
        history=history,
        methods=history.methods,
        in_words=in_words,
        summary=history.summary,
        charts=[
            c
            for key, title in (TRENDS | _OF_PAIRS).items()
            if (c := yearly_chart(history.years, key, title, trends.get(key)))
        ],
        pooled=_pooled(history.pooled.get("dnbr")),
        regions=[_region(history, *each) for each in written.regions[:_MOST_REGIONS]],
        unshown=max(len(written.regions) - _MOST_REGIONS, 0),
        cells=[_ramp(title, values) for title, values in history.cells.items() if np.isfinite(values).any()],
        reburns=reburns[:_MOST_REBURNS],
        pixels=pixels_of(written.regions[0][0]),
    )
    out.write("report.html", page)


def _ramp(title: str, values: np.ndarray) -> dict[str, Any]:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    colours = pictures.VIRIDIS if "ears" in title else pictures.SEQUENTIAL[1:]
    return ramp_figure(
        title,
        values,
        min(low, 0) if low == high else low,
        high if high > low or high > 0 else low + 1,
        colours,
    )


def _region(history: History, grid: Grid, preview: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Draw one region's maps, with its name and its own scale."""
    (width, height), middle = pictures.extent_m(grid), grid.outline.centroid
    town = nearest_town(*geo.reproject(middle, grid.crs, geo.WGS84).coords[0]).town
    return {
        "title": f"Around {town.name}, {town.region}",
        "maps": _maps(history, preview),
        "shape": (width, height),
        "bar_m": round_down(width / 3),
    }


def _maps(history: History, preview: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    maps = []
    for asset in history.written.assets:
        values = preview[asset.key]
        if asset.key == "highest_severity":
            image, colours = Image.fromarray(values), palette(history.categories)[:, :3]
            colours[0] = 236
            image.putpalette(colours.tobytes())
            shown = [each for each in history.categories if classes.four_by_name(each.name) != 1]
            maps.append({"title": asset.title, "image": embedded(image, "PNG"), "legend": shown})
        elif np.isfinite(
            values := np.where(values > 0, values, np.nan) if asset.key == "times_burned" else values
        ).any():
            maps.append(_ramp(asset.title, values))
    return maps


def yearly_chart(years: Sequence[Row], key: str, title: str, trend: Row | None) -> dict[str, Any] | None:
    """Lay out the bars of one figure of the years, with its trend's line, or give None if none has it."""
    if not (known := [(row["year"], row[key]) for row in years if row.get(key) is not None]):
        return None
    first, last, values = years[0]["year"], years[-1]["year"], [value for _, value in known]
    x, y = (
        _WholeAxis(first - 0.7, last + 0.7, _WIDTH),
        (_WholeAxis if key == "fires" else Axis)(1.08 * max(*values, 0) or 1, min(*values, 0), _HEIGHT),
    )
    bars = [(x.at(year - 0.4), min(y.at(v), y.at(0)), abs(y.at(v) - y.at(0))) for year, v in known]
    line = trend and [
        (x.at(year), y.at(trend["intercept"] + trend["slope"] * year)) for year in (first, last)
    ]
    return {
        "title": title,
        "x": x,
        "y": y,
        "bars": bars,
        "bar": x.at(x.start + 0.8),
        "line": line,
        "trend": trend,
    }


class _WholeAxis(Axis):
    """An axis of years or counts, which has no ticks between whole numbers."""

    @property
    def ticks(self) -> list[tuple[float, str]]:
        return [(at, text) for at, text in super().ticks if "." not in text]


def _pooled(hectares: np.ndarray | None) -> dict[str, Any] | None:
    """Lay out the Atlas's histogram of all years' dNBR, in EFFIS's colours, with its cumulative share."""
    if hectares is None or not hectares.any():
        return None
    sums, edges, scheme = (
        hectares.reshape(-1, _BINS_JOINED).sum(axis=1),
        HISTOGRAM_EDGES[::_BINS_JOINED],
        classes.SCHEMES["effis"],
    )
    x, y, shares = Axis(-0.5, 1.5, _WIDTH), Axis(1.05 * sums.max(), 0, _HEIGHT), sums.cumsum() / sums.sum()
    colours = (
        scheme.categories[n].colour for n in np.searchsorted(scheme.breaks, (edges[1:] + edges[:-1]) / 2)
    )
    return {
        "x": x,
        "y": y,
        "bars": [
            (x.at(edge), y.at(area), colour)
            for edge, area, colour in zip(edges, sums, colours, strict=False)
            if area
        ],
        "bar": x.at(edges[1]) - x.at(edges[0]),
        "line": " ".join(
            f"{x.at(edge)},{_HEIGHT * (1 - share):.1f}" for edge, share in zip(edges[1:], shares, strict=True)
        ),
    }
