"""From hotspots to fires: events with a start, an end and a rough outline."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.fires.fire import EVENT, Fire, FireList, place_name
from burnsev.fires.hotspots import LARGEST_POLAR_PIXEL_M, Hotspots, as_date, first_arrivals
from burnsev.fires.perimeters import with_unique_ids
from burnsev.kernels.linking import link_points

# Detections are one fire if the gap between their pixels is no more than this, and they are this close in
# time. Cloud and smoke can hide a fire for days.
GAP_M = 1000
GAP_DAYS = 4

# The outline bridges gaps up to twice this: a fast front passes between two overpasses.
_BRIDGE_M = 750

# How far a scar may reach beyond the outline of its detections.
PRECISION_M = 750

# A flare is seen again and again in one place: on this many days of a season, over a month or more ...
_STATIC_DAYS, _STATIC_SEASON, _STATIC_SPAN = 8, 90, 30
# ... or, where the record is short, on this many days without leaving a pixel or two.
_STILL_DAYS = 5


def hotspot_fires(hotspots: Hotspots) -> FireList:
    """Group detections into fires with rough outlines, leaving out static sources such as flares."""
    hotspots, labels, static = fire_events(hotspots)
    result = FireList(with_unique_ids([_event(hotspots[members]) for members in _groups(labels)]))
    if static:
        result.notes.append(
            f"{static:,} detections of static sources, such as flares and volcanoes, are left out."
        )
    return result


def fire_events(hotspots: Hotspots) -> tuple[Hotspots, np.ndarray, int]:
    """Link detections into events, leaving out static sources.

    The result is the detections of fires in order of time, the event of each, and how many others there were.
    """
    total = len(hotspots)
    hotspots = hotspots[np.lexsort((hotspots.longitude, hotspots.latitude, hotspots.minute, hotspots.day))]
    points = geo.earth_centred(hotspots.longitude, hotspots.latitude)
    moving = ~(hotspots.flagged | _recurs(points, hotspots.day))
    hotspots, points = hotspots[moving], points[moving]

    # Repeats of one place and day add nothing, and without them no cell can grow crowded.
    _, first, again = np.unique(_keys(points, 100, hotspots.day), return_index=True, return_inverse=True)
    reach_m = (hotspots.pixel_m[first] + GAP_M) / 2
    labels = link_points(points[first], reach_m, hotspots.day[first], GAP_DAYS)[again]
    spreading = ~_stands_still(points, hotspots, labels)[labels]
    return hotspots[spreading], labels[spreading], total - int(spreading.sum())


def _keys(points: np.ndarray, size_m: float, days: np.ndarray | None = None) -> np.ndarray:
    """Number each point's cell, or its cell and day. The numbers sort by cell, and then by day."""
    cells = np.floor(points / size_m).astype(np.int64) + (1 << 19)
    place = np.unique(cells[:, 0] << 40 | cells[:, 1] << 20 | cells[:, 2], return_inverse=True)[1]
    return place if days is None else place << 21 | days


def _recurs(points: np.ndarray, days: np.ndarray) -> np.ndarray:
    static = np.zeros(len(points), bool)
    # A source on the border of cells is near the middle of one in a shifted grid.
    for shift in (0, 250, 500, 750):
        keys = _keys(points + shift, 1000, days)
        seen = np.unique(keys)
        last = np.searchsorted(seen, seen + _STATIC_SEASON, "right") - 1
        often = (last - np.arange(len(seen)) + 1 >= _STATIC_DAYS) & (seen[last] - seen >= _STATIC_SPAN)
        # A fire's days come in one run. A flare's fill the later half of the span too.
        halfway = np.searchsorted(seen, (seen + seen[last]) // 2)
        often &= last - halfway + 1 >= _STATIC_DAYS // 2 - 1
        static |= np.isin(keys >> 21, seen[often] >> 21)
    return static


def _stands_still(points: np.ndarray, hotspots: Hotspots, labels: np.ndarray) -> np.ndarray:
    """Tell for each event whether it was seen on many days and never moved."""
    sizes = np.bincount(labels)
    centres = np.column_stack([np.bincount(labels, axis) for axis in points.T]) / sizes[:, None]
    strays = np.linalg.norm(points - centres[labels], axis=1) > hotspots.pixel_m
    strays |= hotspots.pixel_m > LARGEST_POLAR_PIXEL_M  # A fire can burn for a week within such a pixel.
    days = np.bincount(np.unique(labels << 21 | hotspots.day) >> 21)
    return (days >= _STILL_DAYS) & (np.bincount(labels, strays) <= 0.05 * sizes)


def _groups(labels: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the members of each label, in order of their first member."""
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []
    yield from sorted(groups, key=lambda members: members[0])


def _event(hotspots: Hotspots) -> Fire:
    longitude, latitude = hotspots.longitude[0], hotspots.latitude[0]
    metres = np.array(geo.metres_per_degree(latitude))
    east = (hotspots.longitude - longitude + 180) % 360 - 180
    places = np.column_stack([east, hotspots.latitude - latitude]) * metres
    if len(places) > 1:
        # The finest detection of each place is enough for the outline.
        finest = np.argsort(hotspots.pixel_m, kind="stable")
        kept = finest[np.unique(np.round(places[finest] / 200) @ (1, 1j), return_index=True)[1]]
        discs = shapely.buffer(
            shapely.points(places[kept]), hotspots.pixel_m[kept] / 2 + _BRIDGE_M, quad_segs=3
        )
        outline = shapely.union_all(discs).buffer(-_BRIDGE_M * 0.96, quad_segs=2).simplify(20)
    else:
        outline = shapely.Point(0, 0).buffer(hotspots.pixel_m[0] / 2, quad_segs=3)
    outline = shapely.transform(
        outline, lambda xy: np.clip(xy / metres + (longitude, latitude), (-360, -90), (360, 90))
    )
    start, end = as_date(hotspots.day[0]), as_date(hotspots.day[-1])
    # Named after its first detection, which later ones do not change.
    name = f"{EVENT}{start:%Y%m%d}-{place_name(longitude, latitude)}"
    arrivals = hotspots.arrivals() if end > start else None
    return Fire(name, outline, start, end, rough=True, precision_m=PRECISION_M, hotspots=arrivals)


def continue_fires(fires: Sequence[Fire], previous: Sequence[Fire]) -> list[Fire]:
    """Let each fire that carries on from one in an earlier list keep that one's id, start and ground.

    This holds an id steady when an event's first detection changes: a late one arrives from another
    satellite, or the first drops out of a seven-day file.
    """
    result = list(fires)
    tree = shapely.STRtree([fire.geometry for fire in fires])
    gap, renamed = timedelta(GAP_DAYS), set()
    earlier = (fire for fire in previous if fire.start and fire.rough)
    for old in sorted(earlier, key=lambda fire: (fire.start, fire.id)):
        for number in sorted(tree.query(old.geometry, "dwithin", GAP_M / geo.metres_per_degree(0)[1])):
            new = result[number]
            if (
                new.rough
                and new.start
                and old.start
                and new.start <= (old.end or old.start) + gap
                and old.start <= (new.end or new.start) + gap
            ):
                result[number] = replace(
                    new,
                    id=new.id if number in renamed else old.id,
                    start=min(old.start, new.start),
                    end=max(filter(None, (old.end, new.end)), default=None),
                    geometry=_joined(old.geometry, new.geometry),
                    hotspots=new.hotspots and first_arrivals(old.hotspots, new.hotspots),
                )
                renamed.add(number)
                break
    return with_unique_ids(result)


def _joined(old: BaseGeometry, new: BaseGeometry) -> BaseGeometry:
    """Unite two outlines, keeping the old one as it is if the new adds no ground.

    A union shifts vertices even then, which would make the fire's product stale.
    """
    return old if (new - old).area <= 1e-6 * old.area else old | new
