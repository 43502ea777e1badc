"""Coordinates as people type them: decimal degrees, degrees and minutes, or UTM."""

import re

from burnsev.core import geo
from burnsev.places.gazetteer import Place

_NUMBER = r"\d{1,3}(?:\.\d+)?"
_SIDES = "NSEWOL"  # O and L are Portuguese for west and east.
_UTM = re.compile(r"(\d\d?) ?([C-HJ-NP-X])[ ,;]+(\d{6}(?:\.\d+)?) ?M?E?[ ,;]+(\d{1,8}(?:\.\d+)?) ?M?N?")
_ANGLE = rf"([-+]?)({_NUMBER})(?: ({_NUMBER})(?: ({_NUMBER}))?)?"


def read_coordinates(text: str) -> list[Place]:
    """Give each point that a text can mean, the likeliest first. Latitude usually comes first."""
    text = " ".join(text.upper().replace("\N{MINUS SIGN}", "-").strip(" ()[]").split())
    if "." not in text and len(re.findall(r"\d,\d", text)) > 1:
        text = re.sub(r"(\d),(\d+)", r"\1.\2", text)
    points = _in_utm(text) or _in_degrees(text)
    return [
        Place(f"{abs(y):.5f}° {'NS'[y < 0]}, {abs(x):.5f}° {'EW'[x < 0]}", "", x, y)
        for x, y in dict.fromkeys(points)
        if abs(x) <= 180 and abs(y) <= 90
    ]


def _in_utm(text: str) -> list[tuple[float, float]]:
    if not (found := _UTM.fullmatch(text)) or not 1 <= int(found[1]) <= 60:
        return []
    # S is a band of latitude in the north, and also how people write the south.
    halves = (326, 327) if found[2] == "S" else (326,) if found[2] >= "N" else (327,)
    systems = (f"EPSG:{half}{int(found[1]):02}" for half in halves)
    return [geo.transformer(crs, geo.WGS84).transform(float(found[3]), float(found[4])) for crs in systems]


def _in_degrees(text: str) -> list[tuple[float, float]]:
    text = re.sub("[°º'\"\N{PRIME}\N{DOUBLE PRIME}\u2019\u201d]", " ", text)
    sides = re.findall(f"[{_SIDES}]", text)
    parts = [part.split() for part in re.split(f"[{_SIDES},;]", text) if part.strip()]
    if len(parts) == 1:
        parts = [parts[0][: len(parts[0]) // 2], parts[0][len(parts[0]) // 2 :]]
    angles = [angle for part in parts if (angle := _angle(" ".join(part))) is not None]
    if not len(parts) == len(angles) == 2:
        return []
    first, second = angles
    if not sides:
        return [(second, first), (first, second)]
    if sorted(side in "NS" for side in sides) != [False, True]:
        return []
    first, second = (-abs(a) if side in "SWO" else a for a, side in zip(angles, sides, strict=True))
    return [(second, first) if sides[0] in "NS" else (first, second)]


def _angle(text: str) -> float | None:
    if not (found := re.fullmatch(_ANGLE, text)):
        return None
    degrees, minutes, seconds = (float(part or 0) for part in found.groups()[1:])
    if max(minutes, seconds) >= 60:
        return None
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if found[1] == "-" else 1)
