"""The reading of arguments that several functions share."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from burnsev.core.dates import year_range
from burnsev.errors import InputError, listed

if TYPE_CHECKING:
    from burnsev.analysis.features import Features
    from burnsev.products.product import Product

Years = int | str | Iterable[int]


def several(given: Any) -> list[Any]:
    """Give the values of a repeatable option, which may be one value or None."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def address(given: Any) -> str:
    """Give a path, a URL or the place of a pystac Item as text."""
    if not (location := given if isinstance(given, str | os.PathLike) else getattr(given, "self_href", None)):
        raise InputError(
            f"The {type(given).__name__} has no address", "Give a path, a URL or a published Item."
        )
    return os.fspath(location)


def optional_address(given: Any) -> str | None:
    """Give the `address` of an option that may be left out."""
    return address(given) if given else None


def chosen_years(given: Years | None, keyword: str) -> list[int] | None:
    """Read a year, some years, or a range such as "2017-2024". None stands for every year."""
    if given is None:
        return None
    if not (parts := several(given)):
        raise InputError(f"`{keyword}` names no year", "Give one, such as 2017.")
    return sorted({year for part in parts for year in year_range(str(part), f"`{keyword}`")})


def pairs(given: Mapping[str, Any] | str | Iterable[str] | None) -> list[str]:
    """Write a repeatable KEY=VALUE option as the command takes it."""
    if isinstance(given, Mapping):
        return [f"{key}={with_commas(value)}" for key, value in given.items()]
    return several(given)


def with_commas(given: Any) -> str:
    """Write a list, such as of breaks, as the command takes it."""
    return ",".join(map(str, several(given)))


def output_file(given: str | os.PathLike[str] | None, keyword: str, *suffixes: str) -> Path | None:
    """Give the path of an output, and refuse one whose name ends in none of `suffixes`.

    Call it before any work, so that none is wasted and no input is overwritten by a slip.
    """
    path = Path(given) if given else None
    if path and path.suffix.lower() not in suffixes:
        raise InputError(f"`{keyword}` cannot write {path.name}", f"End its name in {' or '.join(suffixes)}.")
    return path


def output_files(given: Any, *suffixes: str) -> list[Path]:
    """Check each of a repeatable `out` as `output_file` does."""
    return [path for each in several(given) if (path := output_file(each, "out", *suffixes))]


def features_in(given: Any, crs: str | None = None) -> list["Features"]:
    """Read the layers of a repeatable option's files."""
    from burnsev.analysis.features import read_features

    return [layer for each in several(given) for layer in read_features(address(each), crs)]


def chosen_map(item: Any, fire: str | None) -> "Product":
    """Find the one map that an Item, or a catalog and a fire, stand for."""
    from burnsev.analysis.selection import select_maps

    first, *others = select_maps(address(item), several(fire)).products
    if others or first.properties.mosaic_of:
        maps = listed([f"{each.item['collection']}/{each.id}" for each in (first, *others)], 10)
        raise InputError(f"This is not one fire's map: {maps}", "Give the Item of one, or `fire`.")
    return first


def all_settings(config: Any, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Take the settings of a file or a mapping, and override them with the keywords that are not None."""
    from burnsev.core.validating import plain_keys
    from burnsev.io.config_file import read_config

    values = config if isinstance(config, Mapping) else read_config(Path(config)) if config else {}
    return plain_keys(values) | {key: value for key, value in settings.items() if value is not None}
