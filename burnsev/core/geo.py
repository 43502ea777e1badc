"""Shapes on the globe: projection, true areas, buffers in metres and the antimeridian."""

import base64
import math
import zlib
from functools import lru_cache

import numpy as np
import shapely
from pyproj import CRS, Geod, Transformer
from shapely import affinity
from shapely.geometry.base import BaseGeometry

WGS84 = "EPSG:4326"
ELLIPSOID = Geod(ellps="WGS84")
# MODIS's sphere and its projection, which has no EPSG code.
MODIS_RADIUS = 6371007.181
SINUSOIDAL = f"+proj=sinu +R={MODIS_RADIUS} +lon_0=0 +x_0=0 +y_0=0 +units=m +no_defs"
M2_PER_HA = 10_000

_LARGEST_SHAPE_BYTES = 256 << 20
# EPSG's codes for the longitude of a projection's origin, in its several methods.
_CENTRAL_MERIDIAN = ("8802", "8812", "8822", "8833")
_SEAM_GAP_DEGREES = 1e-8  # A millimetre, which keeps a piece's edge on its own side of the map.

Bounds = tuple[float, float, float, float]


@lru_cache(maxsize=256)
def parse_crs(crs: str) -> CRS:
    """Parse a CRS in any form that PROJ takes. The result is cached."""
    return CRS.from_user_input(crs)


@lru_cache(maxsize=256)
def transformer(source: str, target: str) -> Transformer:
    """Give a cached transformer between two CRSs, with x or longitude first."""
    return Transformer.from_crs(parse_crs(source), parse_crs(target), always_xy=True)


@lru_cache(maxsize=256)
def same_crs(a: str, b: str) -> bool:
    """Say whether two texts name the same CRS, whatever its order of axes."""
    return a == b or parse_crs(a).equals(parse_crs(b), ignore_axis_order=True)


def reproject(shape: BaseGeometry, source: str, target: str) -> BaseGeometry:
    """Transform a shape's vertices from one CRS to another."""
    if same_crs(source, target):
        return shape
    return shapely.transform(shape, transformer(source, target).transform, interleaved=False)


def polygons(shape: BaseGeometry) -> list[shapely.Polygon]:
    """List every polygon in a shape, however deeply it is nested."""
    if isinstance(shape, shapely.Polygon):
        return [] if shape.is_empty else [shape]
    return [polygon for part in getattr(shape, "geoms", ()) for polygon in polygons(part)]


def unwrapped(shape: BaseGeometry) -> BaseGeometry:
    """Put a lon/lat shape in one piece: where it crosses 180°, its longitudes run on past 180."""
    west, _, east, _ = shape.bounds
    if east - west <= 180:
        return shape
    return shapely.transform(shape, lambda x, y: (np.where(x < 0, x + 360, x), y), interleaved=False)


def wrapped(shape: BaseGeometry) -> BaseGeometry:
    """Cut a valid lon/lat shape at 180°, as GeoJSON and STAC want it."""
    west, _, east, _ = shape.bounds
    if west >= -180 and east <= 180:
        return shape
    world = shapely.box(-180, -90, 180, 90)
    pieces = [affinity.translate(shape, turn) & world for turn in (-360, 0, 360)]
    return shapely.MultiPolygon([polygon for piece in pieces for polygon in polygons(piece)])


def box(bounds: Bounds) -> shapely.Polygon:
    """Make a lon/lat box in one piece: if west exceeds east, it runs on past 180°."""
    west, south, east, north = bounds
    return shapely.box(west, south, east + 360 * (west > east), north)


def lonlat_bounds(shape: BaseGeometry) -> Bounds:
    """Give a lon/lat shape's west, south, east and north. West exceeds east across 180°."""
    west, south, east, north = unwrapped(shape).bounds
    return west, south, east - 360 if east > 180 else east, north


def centre(shape: BaseGeometry) -> tuple[float, float]:
    """Give the longitude and latitude of the middle of a lon/lat shape's bounds."""
    west, south, east, north = unwrapped(shape).bounds
    return ((west + east) / 2 + 180) % 360 - 180, (south + north) / 2


def utm_crs(shape: BaseGeometry) -> str:
    """Give the EPSG code of the UTM zone at the centre of a lon/lat shape."""
    longitude, latitude = centre(shape)
    return f"EPSG:{(32600 if latitude >= 0 else 32700) + int((longitude + 180) // 6) + 1}"


def project(shape: BaseGeometry, crs: str) -> BaseGeometry:
    """Transform a lon/lat shape into `crs`, and heal any cut at 180°."""
    projected = reproject(unwrapped(shape), WGS84, crs)
    if projected.is_valid:
        return projected
    return shapely.make_valid(projected, method="structure", keep_collapsed=False)


def placed(shape: BaseGeometry, crs: str) -> list[shapely.Polygon]:
    """Give the polygons of a lon/lat shape on a map of the world in `crs`.

    Such a map is cut opposite its central meridian, and a shape across that seam has a part at each edge.
    """
    base, middle = _meridians(crs)
    whole = unwrapped(reproject(shape, WGS84, base))
    west, _, east, _ = whole.bounds
    if (seam := west + (middle + 180 - west) % 360) > east:
        return polygons(project(shape, crs))
    whole, parts = shapely.make_valid(whole, method="structure"), []
    for centre in (seam - 180, seam + 180):
        side = shapely.box(centre - 180 + _SEAM_GAP_DEGREES, -90, centre + 180 - _SEAM_GAP_DEGREES, 90)
        part = affinity.translate(whole & side, middle - centre).segmentize(0.01)  # A seam may be curved.
        parts += polygons(reproject(part, base, crs))
    return parts


def is_on_map(x: np.ndarray, y: np.ndarray, crs: str, tolerance: float) -> np.ndarray:
    """Flag the points of `crs` that lie on its map of the world, to within `tolerance` of its units.

    Beyond the map's edge, PROJ gives either infinity or the ground at the opposite edge over again.
    """
    if parse_crs(crs).is_geographic:
        return np.abs(x) <= 180 + tolerance
    base, _ = _meridians(crs)
    back_x, back_y = transformer(base, crs).transform(*transformer(crs, base).transform(x, y))
    return np.hypot(back_x - x, back_y - y) <= tolerance


@lru_cache(maxsize=256)
def _meridians(crs: str) -> tuple[str, float]:
    """Give the CRS of a map's own longitudes and latitudes, and the longitude of its middle."""
    system = parse_crs(crs).to_2d()
    system = (system.source_crs or system) if system.is_bound else system
    values = system.coordinate_operation.params if system.coordinate_operation else []
    middles = (
        float(each.value) * each.unit_conversion_factor for each in values if each.code in _CENTRAL_MERIDIAN
    )
    return (system.geodetic_crs or system).to_wkt(), math.degrees(next(middles, 0))


def to_lonlat(shape: BaseGeometry, crs: str) -> BaseGeometry:
    """Transform a shape in `crs` into a valid lon/lat one, cut at 180°."""
    whole = unwrapped(reproject(shape, crs, WGS84))
    return wrapped(whole if whole.is_valid else shapely.make_valid(whole, method="structure"))


def grow(shape: BaseGeometry, metres: float, crs: str) -> BaseGeometry:
    """Grow a lon/lat shape by a distance on the ground, and give it in `crs`."""
    local = utm_crs(shape)
    # Detail far finer than the distance cannot show in the result, and makes buffering slow.
    simple = project(shape, local).simplify(metres / 200)
    grown = simple.buffer(metres)
    if parse_crs(crs).is_geographic:
        return project(to_lonlat(grown, local), crs)
    return reproject(grown, local, crs)


def area_ha(shape: BaseGeometry) -> float:
    """Measure a lon/lat shape's area on the ellipsoid, in hectares."""

    def enclosed(ring: shapely.LinearRing) -> float:
        return abs(ELLIPSOID.polygon_area_perimeter(*shapely.get_coordinates(ring).T)[0])

    parts = polygons(shape)
    return sum(enclosed(p.exterior) - sum(map(enclosed, p.interiors)) for p in parts) / M2_PER_HA


def north_bearing(longitude: float, latitude: float, crs: str) -> float:
    """Give the angle at a place from the y axis of `crs` to true north, in degrees clockwise."""
    x, y = transformer(WGS84, crs).transform([longitude] * 2, [latitude, latitude + 0.001])
    return math.degrees(math.atan2(x[1] - x[0], y[1] - y[0]))


def packed(shape: BaseGeometry) -> str:
    """Encode a shape as deflated WKB in base 64, which is exact and a third the size of GeoJSON."""
    return base64.b64encode(zlib.compress(shape.wkb, 1)).decode()


def unpacked(text: str) -> BaseGeometry:
    """Decode a shape that `packed` encoded. No more than 256 MiB is inflated."""
    return shapely.from_wkb(zlib.decompressobj().decompress(base64.b64decode(text), _LARGEST_SHAPE_BYTES))


def metres_per_degree(latitude: float) -> tuple[float, float]:
    """Give the length of a degree of longitude and of latitude, on a sphere, to half a per cent."""
    return 111_195 * max(float(np.cos(np.radians(latitude))), 1e-6), 111_195.0


def earth_centred(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Turn degrees on the ellipsoid into (..., 3) metres from the Earth's centre.

    Points that are near each other are then their true distance apart.
    """
    longitude, latitude = np.radians(longitude), np.radians(latitude)
    radius = ELLIPSOID.a / np.sqrt(1 - ELLIPSOID.es * np.sin(latitude) ** 2)
    from_axis, north = radius * np.cos(latitude), radius * (1 - ELLIPSOID.es) * np.sin(latitude)
    return np.stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), north], axis=-1)
