"""What the user asks for, checked before any work begins."""

import difflib
import json
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from burnsev.errors import InputError, reason
from burnsev.fires.text import open_text
from burnsev.imagery.sensors import sensor_named
from burnsev.methods.composite.settings import CompositeSettings
from burnsev.storage import Location

METHODS = {"composite": CompositeSettings}


@dataclass(frozen=True)
class Request:
    settings: CompositeSettings = field(default_factory=CompositeSettings)
    method: str = "composite"
    catalog: Location | None = None
    sensor: str | None = None
    pre: Location | None = None
    post: Location | None = None
    bands: str | Mapping[str, int] | None = None
    name: str | None = None
    requester_pays: bool = False

    def __post_init__(self) -> None:
        if self.sensor:
            object.__setattr__(self, "sensor", sensor_named(self.sensor).name)
        if bool(self.pre) != bool(self.post):
            raise InputError(
                "--pre and --post go together", "Give both rasters, or neither to use a catalog."
            )
        if self.pre and (self.catalog or self.settings.pre_window or self.settings.post_window):
            raise InputError(
                "--pre and --post take the place of a catalog", "Leave out --catalog and the windows."
            )
        own_only = self.bands or self.settings.reflectance_scale or self.settings.reflectance_offset
        if own_only and not self.pre:
            raise InputError(
                "--bands, reflectance_scale and reflectance_offset describe your own rasters",
                "Add --pre and --post, or leave them out.",
            )


def method_settings(method: str, values: Mapping[str, Any]) -> CompositeSettings:
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}", f"Choose from {', '.join(METHODS)}.")
    model = METHODS[method]
    try:
        return model.model_validate(
            {str(key).strip().lower().replace("-", "_"): v for key, v in values.items()}
        )
    except ValidationError as error:
        problem = error.errors()[0]
        key = str(problem["loc"][0])
        if problem["type"] == "extra_forbidden":
            close = difflib.get_close_matches(key, model.model_fields, 1)
            hint = f"Did you mean {close[0]}? " if close else ""
            raise InputError(
                f"Unknown setting {key!r}", f"{hint}The settings are {', '.join(model.model_fields)}."
            ) from None
        why = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(f"The setting {key} cannot be {problem['input']!r}", f"It {why}.") from None


def read_config(path: Path) -> dict[str, Any]:
    """Settings from a TOML, JSON or YAML file."""
    parse: Any = {".toml": tomllib.loads, ".json": json.loads}.get(path.suffix.lower(), yaml.safe_load)
    try:
        with open_text(path, str(path), []) as file:
            values = parse(file.read())
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(
            f"Cannot read the config {path}: {reason(error)}", "Give a TOML, JSON or YAML file."
        ) from error
    if not isinstance(values, dict | None):
        raise InputError(
            f"The config {path} is not a list of settings", "Write one `key: value` on each line."
        )
    return values or {}
