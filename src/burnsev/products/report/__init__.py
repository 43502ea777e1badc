"""A fire's report: one HTML file that needs nothing else, so that it can be mailed."""

import base64
from functools import cache
from itertools import pairwise

import jinja2
from PIL import Image

from burnsev import classes, geo
from burnsev.products import pictures
from burnsev.products.rasters import Summary
from burnsev.products.report import drawings
from burnsev.record import Record
from burnsev.version import __version__

_INDEX_TITLES = {"dnbr": "dNBR", "rdnbr": "RdNBR", "rbr": "RBR"}


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["ha"] = lambda value: f"{value:,.0f}" if value >= 100 else f"{value:,.1f}"
    return environment.get_template("report.html")


def _embedded(image: Image.Image, kind: str) -> str:
    return f"data:image/{kind.lower()};base64,{base64.b64encode(pictures.encode(image, kind)).decode()}"


def _ranges(breaks: tuple[float, ...]) -> list[str]:
    between = [f"{low:g} to {high:g}" for low, high in pairwise(breaks)]
    return [
        text.replace("-", "\N{MINUS SIGN}")
        for text in (f"up to {breaks[0]:g}", *between, f"over {breaks[-1]:g}")
    ]


def render_report(record: Record, summary: Summary) -> bytes:
    scheme, grid = record.scheme, summary.grid
    longitude, latitude = geo.centre(record.perimeter)
    page = _template().render(
        record=record,
        statistics=summary.statistics,
        offset=float(summary.figures["offset"]),
        index=_INDEX_TITLES[scheme.index],
        rows=list(zip(scheme.categories, _ranges(scheme.breaks), strict=True)),
        water=classes.WATER,
        unseen=classes.NO_CLEAR_LOOK,
        frame=drawings.frame(grid, record.perimeter),
        histogram=drawings.histogram(summary.statistics.histogram_ha, scheme),
        severity=_embedded(pictures.severity_map(summary.preview, scheme), "PNG"),
        before=_embedded(pictures.false_colour(summary.preview, "pre"), "JPEG"),
        after=_embedded(pictures.false_colour(summary.preview, "post"), "JPEG"),
        place=f"{abs(latitude):.3f}° {'NS'[latitude < 0]}, {abs(longitude):.3f}° {'EW'[longitude < 0]}",
        crs=geo.parse_crs(grid.crs).name,
        pixel=" \N{MULTIPLICATION SIGN} ".join(
            dict.fromkeys(f"{size:.0f}" if size >= 3 else f"{size:.2g}" for size in grid.pixel_size_m())
        ),
        version=__version__,
    )
    return page.encode(errors="replace")
