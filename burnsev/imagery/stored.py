"""A scene as an Item keeps it, so that its product can be made again."""

import json
from dataclasses import replace
from datetime import date, datetime
from typing import Any

from pydantic import BaseModel, ConfigDict

from burnsev.errors import redact
from burnsev.imagery.scene import NBR_BANDS, Band, Scene
from burnsev.io import net


class StoredScene(BaseModel):
    """The fields of a `Scene` that decide its pixels."""

    model_config = ConfigDict(from_attributes=True, ser_json_inf_nan="strings")

    id: str
    sensor: str
    time: datetime
    bands: dict[str, Band]
    valid: tuple[float, float]
    product: str = ""
    last_day: date | None = None
    platform: str = ""
    qa_rule: str | None = None
    used: tuple[str, ...] = NBR_BANDS
    sun: tuple[float, float] | None = None
    offset_in_doubt: bool = False
    processed: str = ""
    crs: str = ""


def to_stored(scene: Scene) -> StoredScene:
    """Reduce a scene to what an Item keeps of it, with no secret in its URLs."""
    stored = StoredScene.model_validate(scene)
    stored.bands = {
        name: replace(band, href=redact(band.href)) if net.is_remote(band.href) else band
        for name, band in stored.bands.items()
    }
    return stored


def stored_scene(scene: Scene) -> dict[str, Any]:
    """Give a scene as JSON values for an Item, leaving out the defaults."""
    return json.loads(to_stored(scene).model_dump_json(exclude_defaults=True))


def restored_scene(stored: dict[str, Any]) -> Scene:
    """Rebuild a scene from what `stored_scene` gave."""
    return Scene(**dict(StoredScene.model_validate(stored)))
