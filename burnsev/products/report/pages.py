"""The rendering of templates, and the pieces that several reports share."""

import base64
import html
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2
import numpy as np
from PIL import Image

from burnsev.core import geo
from burnsev.core.grid import Grid
from burnsev.errors import as_words, respelled
from burnsev.products import pictures
from burnsev.products.folder_names import without_folders
from burnsev.products.zonal import PER_HECTARE
from burnsev.version import __version__

_OWN_PACKAGE = "burnsev.products.report"


@dataclass(frozen=True)
class Wording:
    """The language and the units of a report. This one is English, and the portal has others."""

    language: str = "en"
    units: str = "ha"

    def __call__(self, text: str, /, **values: object) -> str:
        """Give an English phrase in the language, with its {places} filled."""
        return text.format(**values) if values else text

    def message(self, notice: str) -> str:
        """Word a notice."""
        return respelled(without_folders(notice), as_words)

    def number(self, value: float, style: str) -> str:
        """Write a number by a format specification."""
        return self(f"{{value:{style}}}", value=float(value))

    def area(self, hectares: float) -> str:
        """Write an area in the units, without their name."""
        return self.number(size := hectares * PER_HECTARE[self.units], ",.0f" if size >= 100 else ",.1f")

    def percent(self, share: float) -> str:
        """Write a share as a percentage."""
        return f"{self.number(100 * share, '.1f')} %"


@cache
def _environment(package: str) -> jinja2.Environment:
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(name, ".") for name in (package, _OWN_PACKAGE)])
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, auto_reload=False
    )
    english = environment.globals["_"] = Wording()
    environment.filters |= {"worded": english.message, "ha": english.area, "percent": english.percent}
    return environment


def render(template: str, package: str = _OWN_PACKAGE, /, **values: Any) -> bytes:
    """Fill in a template of `package`. It may extend and include those that lie beside this module."""
    page = _environment(package).get_template(template).render(version=__version__, **values)
    return page.encode(errors="replace")


def page_without_folders(page: bytes) -> bytes:
    """Take the names of local folders out of a report that an earlier release wrote."""

    def cleaned(found: re.Match[str]) -> str:
        text = without_folders(said := html.unescape(found[2]))
        return found[0] if text == said else found[1] + html.escape(text)

    return re.sub(r"(<(?:li|td|p)\b[^>]*>)([^<]+)", cleaned, page.decode()).encode()


def embedded(image: Image.Image, kind: str) -> str:
    """Encode an image as a data URL, as a "PNG" or a "JPEG"."""
    return f"data:image/{kind.lower()};base64,{base64.b64encode(pictures.encode(image, kind)).decode()}"


def ramp_figure(
    title: str, values: np.ndarray, low: float, high: float, colours: Sequence[str]
) -> dict[str, Any]:
    """Draw values on a colour ramp, in the form that the `ramped` macro of map.html takes."""
    image = embedded(pictures.ramped(values, low, high, colours), "PNG")
    return {"title": title, "low": low, "high": high, "colours": colours, "image": image}


def pixels_of(grid: Grid) -> str:
    """Describe a grid's pixel size and CRS in words."""
    sizes = dict.fromkeys(f"{size:.0f}" if size >= 3 else f"{size:.2g}" for size in grid.pixel_size_m())
    return " \N{MULTIPLICATION SIGN} ".join(sizes) + f" m pixels, {geo.parse_crs(grid.crs).name}"
