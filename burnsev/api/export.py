"""`burnsev.export`, which writes products in other people's formats."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

from burnsev.analysis.selection import select_maps
from burnsev.api.arguments import Years, address, all_settings, chosen_years, features_in, several
from burnsev.api.results import complete, warn
from burnsev.errors import BurnsevError, InputError, UnreadableError
from burnsev.exports.geotiffs import Exported
from burnsev.exports.handover.run import FORMATS, hand_over
from burnsev.exports.run import exports
from burnsev.io.storage import Location, Store

if TYPE_CHECKING:
    import pystac


def export(
    url: "Location | pystac.Item",
    *,
    format: str,
    out: Location,
    year: Years | None = None,
    crs: str | Sequence[str] = (),
    overlap: str = "latest",
    only: str | Sequence[str] = (),
    fire: str | Sequence[str] = (),
    dem: Location | None = None,
    overlay: Location | Sequence[Location] = (),
    config: Location | Mapping[str, Any] | None = None,
    progress: Callable[[str], object] = lambda path: None,
    **settings: Any,
) -> list[str]:
    """Write a fire's map for a GIS, a phone or an agency, or years in the files of a published system.

    `url` is a catalog of products, or one Item. The keywords are the options of `burnsev export` and the
    format's settings, but for `progress`, by which the command prints each file.

    Returns:
        The path or URL of each file.

    Raises:
        IncompleteError: If some fires or years cannot be written.
    """
    location, years, values = address(url), chosen_years(year, "year"), all_settings(config, settings)
    values |= {"dem": address(dem)} if dem else {}
    parts: Iterable[Exported | BurnsevError]
    if (kind := format.strip().lower()) in FORMATS:
        if crs:
            raise InputError(
                f"The {kind} format takes no `crs`", "Leave it out. It keeps the product's pixels."
            )
        chosen = select_maps(location, several(fire), years, several(only))
        overlays = features_in(overlay)
        warn([*chosen.notes, *(note for layer in overlays for note in layer.notes)])
        parts = chain(
            chosen.errors, hand_over(chosen.products, Store.open(out), kind, values, overlays, True)
        )
    elif fire or overlay:
        raise InputError(
            f"`{'fire' if fire else 'overlay'}` does not go with the format {kind!r}",
            f"Choose from {', '.join(FORMATS)}.",
        )
    else:
        root = Store.open(location)
        parts = exports(root, Store.open(out), kind, years, several(only), several(crs), overlap, values)
    files, errors, said = list[str](), list[BurnsevError](), set[str]()
    for done in parts:
        if isinstance(done, BurnsevError):
            errors.append(done)
            continue
        warn(fresh := [text for text in dict.fromkeys(map(str, done.warnings)) if text not in said])
        said.update(fresh)
        for file in done.files:
            progress(file)
        files += done.files
        errors += [UnreadableError(why, "Map that fire again.") for why in done.lost.values()]
    return complete(files, errors)
