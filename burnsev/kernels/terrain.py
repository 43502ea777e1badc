"""The geometry of sunlight on sloping ground."""

import math
from datetime import UTC, datetime

import numpy as np


def normals(heights: np.ndarray, pixel_m: tuple[float, float]) -> np.ndarray:
    """Compute the ground's unit normals by Horn's (1981) differences. Ground beside a void is taken as level.

    Args:
        heights: Heights in metres as (y + 2, x + 2), which includes a border of one pixel.
        pixel_m: A pixel's width and height in metres.

    Returns:
        The normals as ([right, up the page, skyward], y, x) float32.
    """
    columns = heights[:-2] + 2 * heights[1:-1] + heights[2:]
    rows = heights[:, :-2] + 2 * heights[:, 1:-1] + heights[:, 2:]
    right = np.nan_to_num(columns[:, :-2] - columns[:, 2:]) / (8 * pixel_m[0])
    up = np.nan_to_num(rows[2:] - rows[:-2]) / (8 * pixel_m[1])
    return (np.stack([right, up, np.ones_like(up)]) / np.sqrt(right**2 + up**2 + 1)).astype(np.float32)


def sun_vector(zenith: float, azimuth: float) -> tuple[float, float, float]:
    """Give the unit vector to the sun, from its zenith and azimuth in degrees.

    Its product with a normal is cos i, which is Eq. 2 of Veraverbeke et al. (2011).
    """
    zenith, azimuth = math.radians(zenith), math.radians(azimuth)
    return math.sin(zenith) * math.sin(azimuth), math.sin(zenith) * math.cos(azimuth), math.cos(zenith)


def sun_position(time: datetime, longitude: float, latitude: float) -> tuple[float, float]:
    """Give the sun's zenith and azimuth in degrees, by the Astronomical Almanac's short formulas.

    `time` must have a time zone, and the place is in degrees.
    """
    days = (time - datetime(2000, 1, 1, 12, tzinfo=UTC)).total_seconds() / 86_400
    anomaly = math.radians(357.528 + 0.9856003 * days)
    along = math.radians(280.46 + 0.9856474 * days + 1.915 * math.sin(anomaly) + 0.02 * math.sin(2 * anomaly))
    tilt = math.radians(23.439 - 4e-7 * days)
    declination = math.asin(math.sin(tilt) * math.sin(along))
    ascension = math.atan2(math.cos(tilt) * math.sin(along), math.cos(along))
    hour = math.radians(280.46061837 + 360.98564736629 * days + longitude) - ascension
    sine, cosine = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    east = -math.cos(declination) * math.sin(hour)
    north = cosine * math.sin(declination) - sine * math.cos(declination) * math.cos(hour)
    up = sine * math.sin(declination) + cosine * math.cos(declination) * math.cos(hour)
    return math.degrees(math.atan2(math.hypot(east, north), up)), math.degrees(math.atan2(east, north)) % 360
