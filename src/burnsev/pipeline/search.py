"""Choosing a fire's scenes from a catalog, and saying why when there are none."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from shapely.geometry.base import BaseGeometry

from burnsev import dates, geo
from burnsev.dates import Window
from burnsev.errors import NoImageryError, NotYetError, listed
from burnsev.fires.fire import Fire
from burnsev.imagery import modis
from burnsev.imagery.catalog import Catalog
from burnsev.imagery.scene import Scene
from burnsev.imagery.selection import select
from burnsev.imagery.sensors import SENSORS, Sensor
from burnsev.methods.composite import windows
from burnsev.methods.composite.settings import CompositeSettings

# Windows closer together than this are found with one search.
_ONE_SEARCH_GAP_DAYS = 60


@dataclass(frozen=True)
class Found:
    sensor: Sensor
    pre: tuple[Scene, ...]
    post: tuple[Scene, ...]
    left_out: dict[str, str]
    warnings: list[str]


def find_scenes(
    catalog: Catalog,
    sensor_name: str | None,
    fire: Fire,
    area: BaseGeometry,
    pre: Window,
    post: Window,
    settings: CompositeSettings,
) -> Found:
    """The best product of the finest sensor that has scenes on both sides of the fire."""
    names = [sensor_name] if sensor_name else catalog.sensors
    spans = (
        [Window(pre.first, post.last)]
        if (post.first - pre.last).days <= _ONE_SEARCH_GAP_DAYS
        else [pre, post]
    )
    # With no end date, the first scene must still come within one window's length of the start.
    needed = windows.post_window(fire.start, settings) if fire.start and not fire.end else post
    longitude, _ = geo.centre(fire.geometry)
    reasons: Counter[str] = Counter()
    has_pre = False
    for sensor in (SENSORS[name] for name in names if SENSORS[name].since <= pre.last):
        asked = settings.modis_product if sensor.name == "modis" else None
        for product in [asked] if asked else sensor.products:
            found = [scene for span in spans for scene in catalog.search(area, span, sensor.name, product)]
            chosen = select(
                (s for s in found if s.lies_in(pre, longitude) or s.lies_in(post, longitude)), settings
            )
            before, after = (
                tuple(s for s in chosen.scenes if s.lies_in(window, longitude)) for window in (pre, post)
            )
            if before and any(scene.lies_in(needed, longitude) for scene in after):
                return Found(sensor, before, after, chosen.left_out, _gaps(catalog, found, (pre, needed)))
            has_pre = has_pre or bool(before)
            reasons.update(chosen.left_out.values())
    raise _nothing_found(catalog, names, pre, needed if has_pre else None, reasons)


def _gaps(catalog: Catalog, scenes: Sequence[Scene], spans: Sequence[Window]) -> list[str]:
    warnings = []
    if catalog.broken:
        warnings.append(
            f"Catalog entries could not be read, so scenes may be missing: {listed(catalog.broken)}."
        )
    if product := modis.PRODUCTS.get(scenes[0].product):
        for tile in sorted({scene.tile for scene in scenes}):
            days = [scene.time.date() for scene in scenes if scene.tile == tile]
            missing = [day for span in spans for day in product.missing_periods(days, span)]
            if due := [day for day in missing if product.last_day(day) < dates.today()]:
                warnings.append(
                    f"The catalog lacks MODIS {product.code} {tile} for the periods from {listed(due)}."
                )
    return warnings


def _nothing_found(
    catalog: Catalog, names: Sequence[str], pre: Window, post: Window | None, reasons: Counter[str]
) -> NoImageryError:
    if not names:
        return NoImageryError(
            f"No scenes in {catalog.name} are of a sensor that burnsev knows",
            f"Use a catalog of {', '.join(SENSORS)} scenes.",
        )
    if all(SENSORS[name].since > pre.last for name in names):
        first = min((SENSORS[name] for name in names), key=lambda sensor: sensor.since)
        return NoImageryError(
            f"No scenes can exist for the pre-fire window {pre}: {first.title} begins on {first.since}",
            "Check the dates, or try another --sensor or --catalog.",
        )
    side, window = ("post", post) if post else ("pre", pre)
    cause = (
        f"No scenes of {' or '.join(names)} in {catalog.name} cover the fire in the {side}-fire window "
        f"{window}"
    )
    cause += "".join(f"; {count} left out: {why}" for why, count in reasons.most_common(3))
    return no_look(cause, side, window)


def no_look(cause: str, side: str, window: Window) -> NoImageryError:
    if window.last >= dates.today():
        return NotYetError(cause, "The window is still open: run this again after the next overpass.")
    return NoImageryError(
        cause, f"Check the outline and dates, widen --{side}-window, or try another --sensor or --catalog."
    )


def hidden(side: str, window: Window | None) -> NoImageryError:
    """The error for scenes that exist but show nothing of the fire. Own rasters have no window."""
    if window is None:
        return NoImageryError(
            f"The {side}-fire raster has no data inside the outline: they may not overlap",
            "Check that the raster covers the fire, and the CRS of both.",
        )
    cause = (
        f"No clear look at the fire in the {side}-fire window {window}: cloud, snow or missing data hides "
        "it in every scene"
    )
    return no_look(cause, side, window)
