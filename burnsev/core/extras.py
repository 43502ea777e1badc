"""The optional parts of burnsev, and what each needs."""

from importlib.util import find_spec

from burnsev.errors import InputError

_MODULES = {
    "cluster": ("distributed",),
    "kubernetes": ("distributed", "dask_kubernetes"),
    "terrain": ("pyflwdir", "contourpy"),
    "plot": ("matplotlib",),
    "service": ("prefect", "prefect_dask"),
    "portal": ("fastapi", "stac_fastapi", "rio_tiler", "argon2", "zipstream"),
}


def has_extra(extra: str) -> bool:
    """Say whether an extra's packages are installed, without importing them."""
    return all(map(find_spec, _MODULES[extra]))


def require(extra: str, what: str) -> None:
    """Raise an `InputError` unless an extra is installed. `what` names the thing that needs it."""
    if not has_extra(extra):
        raise InputError(
            f"{what} needs burnsev's extra {extra}",
            f"Install burnsev again as burnsev[{extra}]. In a clone: pip install '.[{extra}]'.",
        )
