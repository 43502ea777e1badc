"""The table of methods, and their settings as users give them. A new method is a new row."""

import difflib
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from burnsev.errors import InputError
from burnsev.methods.atlas.run import AtlasRun
from burnsev.methods.atlas.settings import AtlasSettings
from burnsev.methods.base import Run
from burnsev.methods.composite.run import CompositeRun
from burnsev.methods.composite.settings import CompositeSettings
from burnsev.methods.settings import MapSettings

M = TypeVar("M", bound=BaseModel)


class Method(NamedTuple):
    settings: type[MapSettings]
    run: Callable[..., Run]


METHODS = {"composite": Method(CompositeSettings, CompositeRun), "atlas": Method(AtlasSettings, AtlasRun)}


def method_settings(method: str, values: Mapping[str, Any]) -> tuple[MapSettings, ...]:
    """One for each product, since a setting such as `index` may hold a list."""
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}", f"Choose from {', '.join(METHODS)}.")
    model, plain = METHODS[method].settings, _plain(values)
    lists = {}
    for key, every in model.several.items():
        if (given := plain.get(key)) is not None:
            parts = given if isinstance(given, list | tuple) else str(given).split(",")
            lists[key] = (
                every if str(given).lower() == "all" else [str(part).strip() for part in parts] or [""]
            )
    chosen = (
        validated(model, plain | dict(zip(lists, row, strict=True))) for row in product(*lists.values())
    )
    return tuple(dict.fromkeys(chosen))


def _plain(values: Mapping[str, Any]) -> dict[str, Any]:
    return {str(key).strip().lower().replace("-", "_"): value for key, value in values.items()}


def validated(model: type[M], values: Mapping[str, Any]) -> M:
    try:
        return model.model_validate(_plain(values))
    except ValidationError as error:
        problem = error.errors()[0]
        key = str(problem["loc"][0])
        if problem["type"] == "extra_forbidden":
            close = difflib.get_close_matches(key, model.model_fields, 1)
            hint = f"Did you mean {close[0]}? " if close else ""
            known = ", ".join(model.model_fields) or "none"
            raise InputError(f"Unknown setting {key!r}", f"{hint}The settings are {known}.") from None
        why = problem["msg"].removeprefix("Value error, ").removeprefix("Input ").removeprefix("String ")
        raise InputError(f"The setting {key} cannot be {problem['input']!r}", f"It {why}.") from None
