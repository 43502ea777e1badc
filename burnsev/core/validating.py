"""The checking of settings, as users spell them, against a model."""

import difflib
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError, create_model

from burnsev.errors import InputError, redact

M = TypeVar("M", bound=BaseModel)


def plain_keys(values: Mapping[str, Any]) -> dict[str, Any]:
    """Spell each key as a model's field: in lower case, with underscores for hyphens."""
    return {str(key).strip().lower().replace("-", "_"): value for key, value in values.items()}


def validated(model: type[M], values: Mapping[str, Any]) -> M:
    """Make a model from a user's settings, or raise an `InputError` that explains the first problem."""
    try:
        return model.model_validate(plain_keys(values))
    except ValidationError as error:
        problem = error.errors()[0]
        key = str(problem["loc"][0])
        if problem["type"] == "extra_forbidden":
            close = difflib.get_close_matches(key, model.model_fields, 1)
            hint = f"Did you mean {close[0]}? " if close else ""
            known = ", ".join(model.model_fields) or "none"
            raise InputError(f"Unknown setting {key!r}", f"{hint}The settings are {known}.") from None
        why = problem["msg"].removeprefix("Value error, ").removeprefix("Input ").removeprefix("String ")
        raise InputError(redact(f"The setting {key} cannot be {problem['input']!r}"), f"It {why}.") from None


def model_with(base: type[M], defaults: Mapping[str, Any]) -> type[M]:
    """Add settings to a model. Each takes its type from its default."""
    if taken := [key for key in defaults if hasattr(base, key) or key in base.model_fields]:
        raise ValueError(f"the name of its setting {taken[0]} is taken")
    fields: dict[str, Any] = {key: (type(value), value) for key, value in defaults.items()}
    return create_model(base.__name__, __base__=base, **fields)
