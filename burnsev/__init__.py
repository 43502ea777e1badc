"""Burn severity maps from open satellite imagery.

    fire = burnsev.read_fires("perimeters.gpkg")[0]
    result = burnsev.severity(fire, sensor="landsat")
    item = burnsev.publish(result, "s3://bucket/products")

Only the names in `__all__` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from burnsev.errors import BurnsevError
from burnsev.version import __version__

if TYPE_CHECKING:
    from burnsev.api import open_product, plot, publish, read_fires, severity, stack, table
    from burnsev.fires.fire import Fire

__all__ = [
    "BurnsevError",
    "Fire",
    "__version__",
    "open_product",
    "plot",
    "publish",
    "read_fires",
    "severity",
    "stack",
    "table",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `burnsev --help` does not wait for the array libraries.
    if name not in __all__:
        raise AttributeError(f"module 'burnsev' has no attribute {name!r}")
    return getattr(import_module("burnsev.fires.fire" if name == "Fire" else "burnsev.api"), name)


def __dir__() -> list[str]:
    return __all__
