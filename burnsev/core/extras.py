"""The optional parts of burnsev, and what each needs."""

from importlib.util import find_spec

from burnsev.errors import InputError

_MODULES = {
    "cluster": ("distributed",),
    "kubernetes": ("distributed", "dask_kubernetes"),
    "plot": ("matplotlib",),
    "service": ("prefect", "prefect_dask"),
    "portal": ("fastapi", "stac_fastapi", "rio_tiler", "argon2", "zipstream"),
}


def has_extra(extra: str) -> bool:
    return all(map(find_spec, _MODULES[extra]))


def require(extra: str, what: str) -> None:
    if not has_extra(extra):
        raise InputError(
            f"{what} needs burnsev's extra {extra}",
            f"Install burnsev again as burnsev[{extra}]. In a clone: pip install '.[{extra}]'.",
        )
