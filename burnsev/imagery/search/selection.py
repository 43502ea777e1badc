"""Choosing which of the scenes that a search found are worth reading."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, Literal

from pydantic import BaseModel, Field, field_validator

from burnsev.errors import listed
from burnsev.imagery.scene import NBR_BANDS, Scene
from burnsev.imagery.sensors.registry import LANDSATS, spelled
from burnsev.notices import Notice

# From here on Landsat 7 drifted to an early overpass with a low sun.
_LANDSAT_7_DRIFT = date(2022, 1, 1)

# Reprocessing can move a datastrip's start by a few seconds. Separate strips lie further apart.
_SAME_STRIP_S = 10


class SceneFilter(BaseModel, frozen=True, extra="forbid"):
    """The settings that rule scenes out before any is read."""

    max_cloud_cover: float = Field(
        100, ge=0, le=100, description="Leave out scenes with a higher cloud cover, in per cent"
    )
    landsat_tier_2: bool = Field(False, description="Use Landsat Tier 2, which is poorly georeferenced")
    modis_product: Literal["09A1", "13Q1", "09GA"] | None = Field(
        None, description="By default, the first of these with scenes"
    )
    late_landsat_7: bool = Field(False, description="Use Landsat 7 from 2022 on, after its orbit drifted")
    landsats: tuple[str, ...] = Field((), description="Use only these satellites, such as 5,8")
    collection: tuple[str, ...] = Field((), description="Search only these collections of the catalog")
    skip_scene: tuple[str, ...] = Field((), description="Leave out the scenes with these ids or days")
    only_scene: tuple[str, ...] = Field(
        (), description="On each side of the fire where these ids or days lie, use no other scenes"
    )

    @field_validator("skip_scene", "only_scene", mode="before")
    @classmethod
    def _scene_names(cls, value: Any) -> tuple[str, ...]:
        given = value if isinstance(value, list | tuple | Set) else [value or ""]
        texts = (f"{each:%Y-%m-%d}" if isinstance(each, date) else str(each) for each in given)
        names = (part.strip() for text in texts for part in text.split(","))
        return tuple(sorted(set(map(_as_day, filter(None, names)))))

    @field_validator("collection", mode="before")
    @classmethod
    def _collections(cls, value: Any) -> tuple[str, ...]:
        given = value if isinstance(value, list | tuple | Set) else [value or ""]
        return tuple(sorted({part.strip() for text in given for part in str(text).split(",")} - {""}))

    @field_validator("landsats", mode="before")
    @classmethod
    def _landsats(cls, value: Any) -> tuple[str, ...]:
        parts = value if isinstance(value, list | tuple) else str(value).split(",")
        names = {
            spelled(f"landsat{part}" if part.isdecimal() else part)
            for part in (str(p).strip() for p in parts)
            if part
        }
        if names - LANDSATS.keys():
            raise ValueError("should be among 4, 5, 7, 8 and 9")
        return tuple(sorted(names))


def _as_day(name: str) -> str:
    """Spell a day in one way, and leave an id as it is."""
    day = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", name) or re.fullmatch(r"(\d{4})\W(\d\d?)\W(\d\d?)", name)
    if not day and re.fullmatch(r"\d\d?\W\d\d?\W\d{2,4}", name):
        raise ValueError("should give a day as YYYY-MM-DD")
    try:
        return date(*map(int, day.groups())).isoformat() if day else name
    except ValueError:
        raise ValueError("should be a scene's id, or a day that exists") from None


def is_named(scene: Scene, day: date, names: Iterable[str]) -> bool:
    """Tell whether any of `names` is the scene's id or its day."""
    return any(name.casefold() in (scene.id.casefold(), day.isoformat()) for name in names)


def overruled(sides: Sequence[Sequence[tuple[Scene, date]]], rules: SceneFilter) -> dict[str, str]:
    """Find the scenes that `skip_scene` or `only_scene` rules out, as a reason for each id.

    `sides` holds the scenes of each side of the fire, each with its day.
    """
    is_chosen = [any(is_named(*observation, rules.only_scene) for observation in side) for side in sides]
    left_out = {}
    for side, has_choice in zip(sides, is_chosen, strict=True):
        # If it names no scene of this sensor, it may mean another's.
        is_limited = bool(rules.only_scene) and (has_choice or not any(is_chosen))
        for scene, day in side:
            if is_named(scene, day, rules.skip_scene):
                left_out[scene.id] = "`skip_scene` names it"
            elif is_limited and not is_named(scene, day, rules.only_scene):
                unknown = f"`only_scene` {listed(rules.only_scene)} names no scene in either window"
                left_out[scene.id] = "`only_scene` does not name it" if has_choice else unknown
    return left_out


@dataclass
class Selection:
    """The scenes to read, in order of time, and why the others were left out."""

    scenes: list[Scene] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)  # Scene id to the reason.


def select(scenes: Iterable[Scene], rules: SceneFilter, bands: Iterable[str] = NBR_BANDS) -> Selection:
    """Keep the scenes that have `bands`, pass the rules and are not superseded by a later processing."""
    selection = Selection()
    overpasses: dict[tuple[str, str, date], list[Scene]] = defaultdict(list)
    for scene in sorted(scenes, key=lambda scene: (scene.processed, scene.id), reverse=True):
        rivals = overpasses[scene.platform, scene.tile, scene.time.date()]
        newer = next((rival for rival in rivals if _supersedes(rival, scene)), None)
        if why := _objection(scene, rules, bands) or (newer and f"superseded by {newer.id}"):
            selection.left_out[scene.id] = why
        else:
            rivals.append(scene)
            selection.scenes.append(scene)
    selection.scenes.sort(key=lambda scene: (scene.time, scene.id))
    return selection


def _objection(scene: Scene, rules: SceneFilter, bands: Iterable[str]) -> str | None:
    if rules.landsats and scene.sensor == "landsat" and scene.platform not in rules.landsats:
        return f"it is not of {' or '.join(rules.landsats)}"
    if scene.refusal:
        return scene.refusal
    if lacking := scene.lacking(bands):
        return Notice("lacks_band", bands=" or ".join(lacking))
    if scene.tier_2 and not rules.landsat_tier_2:
        return "Landsat Tier 2 (`landsat_tier_2=true` uses it)"
    if scene.platform == "landsat-7" and scene.time.date() >= _LANDSAT_7_DRIFT and not rules.late_landsat_7:
        return "Landsat 7 after its orbit drifted (`late_landsat_7=true` uses it)"
    if (scene.cloud_cover or 0) > rules.max_cloud_cover:
        return "cloudier than max_cloud_cover"
    return None


def _supersedes(new: Scene, old: Scene) -> bool:
    """Tell whether `new` is a reprocessing of `old`.

    In doubt both stay, which is harmless: each pixel gets one observation a day, from the newer.
    """
    if not new.tile or new.processed == old.processed:
        return False
    new_start, old_start = _strip_start(new), _strip_start(old)
    if new_start and old_start:
        return abs((new_start - old_start).total_seconds()) <= _SAME_STRIP_S
    if new.datastrip != old.datastrip or new.footprint is None or old.footprint is None:
        return False
    return old.footprint.buffer(0).difference(new.footprint.buffer(0)).area <= 0.01 * old.footprint.area


def _strip_start(scene: Scene) -> datetime | None:
    found = re.search(r"_S(\d{8}T\d{6})", scene.datastrip)
    return datetime.fromisoformat(found[1]) if found else None
