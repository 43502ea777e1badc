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
    from burnsev.api.basins import basins
    from burnsev.api.classify import classify
    from burnsev.api.compare import compare
    from burnsev.api.datasets import open_product, plot, publish, severity, stack
    from burnsev.api.export import export
    from burnsev.api.fires import read_fires
    from burnsev.api.history import history
    from burnsev.api.mapping import map_fires
    from burnsev.api.mosaic import mosaic
    from burnsev.api.results import IncompleteError
    from burnsev.api.sample import sample
    from burnsev.api.summarize import summarize
    from burnsev.api.table import table
    from burnsev.api.validate import validate
    from burnsev.fires.fire import Fire

__all__ = [
    "BurnsevError",
    "Fire",
    "IncompleteError",
    "__version__",
    "basins",
    "classify",
    "compare",
    "export",
    "history",
    "map_fires",
    "mosaic",
    "open_product",
    "plot",
    "publish",
    "read_fires",
    "sample",
    "severity",
    "stack",
    "summarize",
    "table",
    "validate",
]

# Any other name is in the module of `api` that is called after it.
_MODULES = {
    "Fire": "fires.fire",
    "IncompleteError": "api.results",
    "map_fires": "api.mapping",
    "read_fires": "api.fires",
    **dict.fromkeys(("open_product", "plot", "publish", "severity", "stack"), "api.datasets"),
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `burnsev --help` does not wait for the array libraries.
    if name not in __all__:
        raise AttributeError(f"module 'burnsev' has no attribute {name!r}")
    return getattr(import_module(f"burnsev.{_MODULES.get(name, f'api.{name}')}"), name)


def __dir__() -> list[str]:
    return __all__
