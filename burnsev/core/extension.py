"""The names of burnsev's own fields in STAC documents. `products.properties` gives their types."""

from collections.abc import Mapping
from typing import Any

PREFIX = "burnsev:"


def own_key(name: str) -> str:
    """Give a field's key in a STAC document."""
    return PREFIX + name


def prefixed(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Put burnsev's prefix on each field's name."""
    return {own_key(name): value for name, value in fields.items()}


def unprefixed(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Take the prefix off our fields, and keep the others as they are."""
    return {key.removeprefix(PREFIX): value for key, value in fields.items()}
