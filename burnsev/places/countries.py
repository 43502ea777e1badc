"""The countries, with their outlines and the names by which people look for them."""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import shapely
from babel import Locale
from shapely.geometry import shape

from burnsev.core import geo

_OUTLINES = "portal/static/vendor/countries.json"  # Browsers draw it too.
_LANGUAGES = "en", "pt_PT", "pt_BR", "es", "fr", "de", "it"
# The codes of the countries that Natural Earth names otherwise than Babel does.
_CODES = {
    **{"United States of America": "US", "Turkey": "TR", "Trinidad and Tobago": "TT", "eSwatini": "SZ"},
    **{"S. Sudan": "SS", "Solomon Is.": "SB", "São Tomé and Principe": "ST", "W. Sahara": "EH"},
    **{"Macedonia": "MK", "Palestine": "PS", "Eq. Guinea": "GQ", "Dominican Rep.": "DO", "Congo": "CG"},
    **{"Côte d'Ivoire": "CI", "Dem. Rep. Congo": "CD", "Central African Rep.": "CF", "Cabo Verde": "CV"},
    **{"Myanmar": "MM", "Bosnia and Herz.": "BA", "Fr. Polynesia": "PF", "Falkland Is.": "FK"},
}
_SHORT = {"US": ("USA", "US", "EUA", "EEUU"), "GB": ("UK", "Great Britain"), "CD": ("DRC",), "AE": ("UAE",)}


class Country(NamedTuple):
    """A country's English name, all its names, and its polygons."""

    name: str
    names: tuple[str, ...]
    parts: list[shapely.Polygon]


@cache
def countries() -> list[Country]:
    """List the countries."""
    tables = [Locale.parse(language).territories for language in _LANGUAGES]
    codes, found = {name: code for code, name in tables[0].items()} | _CODES, []
    for feature in json.loads(files("burnsev").joinpath(_OUTLINES).read_bytes())["features"]:
        code = codes.get(name := feature["properties"]["name"], "")
        names = dict.fromkeys((name, *(table.get(code, name) for table in tables), *_SHORT.get(code, ())))
        found.append(Country(name, tuple(names), list(shapely.get_parts(shape(feature["geometry"])))))
    return found


@cache
def _index() -> tuple[shapely.STRtree, list[Country]]:
    shapely.prepare(parts := [part for country in countries() for part in country.parts])
    return shapely.STRtree(parts), [country for country in countries() for _ in country.parts]


def land_in(bounds: geo.Bounds) -> list[shapely.Geometry]:
    """List the countries' polygons that reach a box."""
    tree, _ = _index()
    return list(tree.geometries[tree.query(geo.wrapped(shapely.box(*bounds)))])


def countries_at(footprint: shapely.Geometry) -> list[Country]:
    """List the countries that a shape touches."""
    tree, owners = _index()
    found = {
        owners[n].name: owners[n] for n in tree.query(footprint) if tree.geometries[n].intersects(footprint)
    }
    return [found[name] for name in sorted(found)]
