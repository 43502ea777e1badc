"""The report of a method that follows a series."""

from datetime import date
from typing import Any

import numpy as np

from burnsev.core import classes
from burnsev.products import pictures
from burnsev.products.rasters import Summary
from burnsev.products.record import Chart, Record
from burnsev.products.report import drawings, methods
from burnsev.products.report.pages import pixels_of, ramp_figure, render

_WIDTH, _HEIGHT = 940, 210
_STROKES = {
    "Filtered series": ("#b5b5bd", 1),
    "Without the seasons": ("#3182bd", 1),
    "Control": ("#2166ac", 2),
    "Unburned": ("#7aa874", 2),
    "Low": ("#e6c229", 2),
    "Moderate": ("#fe9929", 2),
    "High": ("#67001f", 2),
}
_MAIN_STROKE = "#d7301f", 2


def render_series(record: Record, summary: Summary) -> bytes:
    """Make the HTML report of a series method, with its maps and charts."""
    maps = []
    for key in (key for key in record.outputs if record.assets[key].dtype == "float32"):
        if np.isfinite(values := summary.preview[key]).any():
            maps.append(ramp_figure(record.assets[key].title, values, *pictures.scale_of(key, values)))
    # Each measure's two maps come together.
    maps.sort(key=lambda ramp: str(ramp["title"]).split(",")[0])
    return render(
        "series.html",
        record=record,
        statistics=summary.statistics,
        reasons=[
            category for category in classes.SERIES_MASK[1:] if summary.statistics.mask_ha[category.value]
        ],
        lead=record.assets[record.layer].title,
        frame=drawings.frame(summary.grid, record.perimeter),
        maps=maps,
        charts=[_draw_chart(chart, record.start or chart.days[0]) for chart in record.charts],
        pixels=pixels_of(summary.grid),
        methods=methods.of_fire(record, pixels_of(summary.grid)),
    )


def _draw_chart(chart: Chart, start: date) -> dict[str, Any]:
    values = np.concatenate([*chart.lines.values(), chart.band or []])
    margin = float(np.ptp(values)) / 12 or 0.1
    first, last = chart.days[0], chart.days[-1]
    x = drawings.Axis(first.toordinal(), last.toordinal(), _WIDTH)
    y = drawings.Axis(values.max() + margin, values.min() - margin, _HEIGHT)
    months = (1, 4, 7, 10) if (last - first).days < 1200 else (1,)
    ticks = (date(year, month, 1) for year in range(first.year, last.year + 1) for month in months)

    def points(line: list[float]) -> str:
        return " ".join(f"{x.at(day.toordinal())},{y.at(v)}" for day, v in zip(chart.days, line, strict=True))

    return {
        "title": chart.title,
        "x": x,
        "y": y,
        "ticks": [(x.at(day.toordinal()), f"{day:%Y-%m}") for day in ticks if first <= day <= last],
        "fire": x.at(start.toordinal()),
        "band": chart.band and [y.at(edge) for edge in chart.band],
        "lines": [
            (name, *_STROKES.get(name, _MAIN_STROKE), points(line)) for name, line in chart.lines.items()
        ],
    }
