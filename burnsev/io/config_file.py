"""Reading settings and calibrations from files."""

import json
import tomllib
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from burnsev.core.cbi import CbiCurve
from burnsev.errors import InputError, reason
from burnsev.io.tables.text import open_text


def read_config(path: Path) -> dict[str, Any]:
    """Read settings from a TOML, JSON or YAML file."""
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


def read_calibration(given: Any) -> CbiCurve:
    """Read a CBI calibration from the path of a file, or from a mapping of its content."""
    is_file = isinstance(given, str | Path)
    try:
        return CbiCurve.model_validate(read_config(Path(given).expanduser()) if is_file else given)
    except ValidationError as error:
        problem = error.errors()[0]
        why = " ".join((*map(str, problem["loc"]), problem["msg"].removeprefix("Value error, ").lower()))
        name = f"The calibration {given}" if is_file else "The calibration"
        raise InputError(
            f"{name} cannot be used: {why}",
            "Make one with `burnsev validate --save-calibration`.",
        ) from None
