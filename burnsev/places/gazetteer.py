"""The towns and countries that ship with burnsev, found by name or by place."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyproj import Geod
from scipy.spatial import KDTree

from burnsev.core import geo
from burnsev.places.countries import countries

TOWNS, SEPARATOR, STEPS_PER_DEGREE = "towns.parquet", "|", 1000
POINTS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")

_EARTH_KM = 6371
_LABEL_CELLS = 12  # Across a view, and down it.
_STROKED = str.maketrans("øłđðıħ", "olddih")


class Place(NamedTuple):
    """A named point. A country also has the box to show."""

    name: str
    region: str
    longitude: float
    latitude: float
    people: int = 0
    bounds: geo.Bounds | None = None


class Bearing(NamedTuple):
    """Where a point lies from a town."""

    town: Place
    kilometres: float
    direction: str  # One of `POINTS`.


def fold_text(text: str) -> str:
    """Strip case and accents from text, for a search that ignores them."""
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))


def search_key(name: str) -> str:
    """Reduce a name to its words, without case, accents or punctuation."""
    return " ".join(re.findall(r"[^\W_]+", fold_text(name).translate(_STROKED)))


class _Towns:
    """The table of towns, the largest first."""

    def __init__(self) -> None:
        table = pq.read_table(pa.BufferReader(files(__package__).joinpath(TOWNS).read_bytes()))
        self.table = table.sort_by([("people", "descending")]).combine_chunks()
        self.longitude, self.latitude = (
            self.table[axis].to_numpy() / STEPS_PER_DEGREE for axis in ("longitude", "latitude")
        )
        self.tree = KDTree(_on_sphere(self.longitude, self.latitude), balanced_tree=False)

    def __getitem__(self, row: int) -> Place:
        name, region, people = (self.table[key][row].as_py() for key in ("name", "region", "people"))
        return Place(name, region, float(self.longitude[row]), float(self.latitude[row]), people)


_towns = cache(_Towns)


def _on_sphere(longitude: np.ndarray | float, latitude: np.ndarray | float) -> np.ndarray:
    x, y = np.radians(longitude), np.radians(latitude)
    return np.stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)], axis=-1)


def nearest_town(longitude: float, latitude: float) -> Bearing:
    """Find the town nearest to a point, and say where the point lies from it."""
    town = _towns()[_towns().tree.query(_on_sphere(longitude, latitude))[1]]
    azimuth, _, metres = Geod(ellps="WGS84").inv(town.longitude, town.latitude, longitude, latitude)
    return Bearing(town, metres / 1000, POINTS[round(azimuth / 45) % len(POINTS)])


def towns_near(point: Sequence[float], kilometres: float, most: int) -> list[Place]:
    """List the largest towns within a distance of a point."""
    rows = _towns().tree.query_ball_point(_on_sphere(point[0], point[1]), kilometres / _EARTH_KM)
    return [_towns()[row] for row in sorted(rows)[:most]]


def towns_in(bounds: geo.Bounds) -> list[Place]:
    """List the towns to label in a view: the largest in each part of it. East may lie beyond 180°."""
    towns, (west, south, east, north) = _towns(), bounds
    across, down = (towns.longitude - west) % 360 / (east - west), (towns.latitude - south) / (north - south)
    rows = np.flatnonzero((across < 1) & (down >= 0) & (down < 1))
    cells = (across[rows] * _LABEL_CELLS).astype(int) * _LABEL_CELLS + (down[rows] * _LABEL_CELLS).astype(int)
    return [towns[row] for row in np.sort(rows[np.unique(cells, return_index=True)[1]])]


def places_called(text: str, most: int) -> list[Place]:
    """Find countries and towns by a name or its beginning. A region may follow a comma."""
    name, _, within = (search_key(part) for part in text.partition(","))
    if len(name) < 2:
        return []
    towns = _towns()
    keys, others = towns.table["key"], towns.table["others"]
    is_exact = pc.or_(pc.equal(keys, name), pc.match_substring_regex(others, rf"(^|\|){name}(\||$)"))
    found = [_countries()[name]] if name in _countries() and not within else []
    country = _countries().get(within)
    regions = {within, *(key for key, place in _countries().items() if place is country)}
    matches = is_exact, pc.starts_with(keys, name), pc.match_substring(keys, f" {name}")
    for row in dict.fromkeys(row for match in matches for row in np.flatnonzero(match)[:2000].tolist()):
        if len(found) < most and any(f" {each}" in f" {search_key(towns[row].region)}" for each in regions):
            found.append(towns[row])
    if not found and not within and " " in name:  # Its last word may be the region.
        return places_called(", ".join(name.rsplit(" ", 1)), most)
    return found


@cache
def _countries() -> dict[str, Place]:
    """Give each country as a place, by each of its names."""
    found: dict[str, Place] = {}
    for country in countries():
        if mainland := max(country.parts, key=lambda part: part.area, default=None):
            place = Place(country.name, "", mainland.centroid.x, mainland.centroid.y, 0, mainland.bounds)
            found |= dict.fromkeys(map(search_key, country.names), place)
    return found
