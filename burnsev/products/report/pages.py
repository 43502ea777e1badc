"""Filling in a template."""

import base64
from functools import cache
from typing import Any

import jinja2
from PIL import Image

from burnsev import geo
from burnsev.imagery.grid import Grid
from burnsev.products import pictures
from burnsev.version import __version__


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader(str(__package__), ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, auto_reload=False
    )
    environment.filters["ha"] = lambda value: f"{value:,.0f}" if value >= 100 else f"{value:,.1f}"
    environment.filters["percent"] = lambda value: f"{100 * value:.1f} %"
    return environment


def render(template: str, **values: Any) -> bytes:
    return (
        _environment().get_template(template).render(version=__version__, **values).encode(errors="replace")
    )


def embedded(image: Image.Image, kind: str) -> str:
    return f"data:image/{kind.lower()};base64,{base64.b64encode(pictures.encode(image, kind)).decode()}"


def pixels_of(grid: Grid) -> str:
    sizes = dict.fromkeys(f"{size:.0f}" if size >= 3 else f"{size:.2g}" for size in grid.pixel_size_m())
    return " \N{MULTIPLICATION SIGN} ".join(sizes) + f" m pixels, {geo.parse_crs(grid.crs).name}"
