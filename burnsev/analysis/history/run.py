"""The choice of what a history is made from, and where it goes."""

from collections.abc import Sequence
from pathlib import Path

from burnsev.analysis.history.findings import History
from burnsev.analysis.history.of_dates import history_of_dates
from burnsev.analysis.history.of_fires import choose_maps, history_of_fires
from burnsev.analysis.history.replacing import replacing, whole_history
from burnsev.analysis.history.report import write_documents
from burnsev.core.names import BURNED_AREA
from burnsev.errors import BurnsevError, InputError, UnreadableError, listed
from burnsev.io.rasters.user_band import is_raster
from burnsev.io.storage import Store
from burnsev.notices import Notice
from burnsev.products.catalog import HISTORY, fire_collections, list_entries
from burnsev.products.quality import is_below, kept_by_quality
from burnsev.products.report import methods
from burnsev.version import __version__

_TRENDS = "A trend is Sen's slope of the yearly values, where its 95 % interval leaves out 0."
_OF_FIRES = f"The maps were laid on one grid in order of their start, to count each pixel's burns. {_TRENDS}"
_OF_DATES = (
    f"Each pixel's burns were counted with burnsev {__version__}, from rasters of burn dates. {_TRENDS}"
)


def make_history(
    sources: Sequence[str],
    years: Sequence[int] | None,
    only: Sequence[str],
    out: str | None,
    crs: str | None,
    pixel_m: float | None,
    cell_degrees: float,
    min_quality: str | None,
) -> tuple[History, Store]:
    """Make the history of a catalog's maps, or else of burn dates, and give it with its folder."""
    first, notes, errors = sources[0], list[str](), list[BurnsevError]()
    root = (
        None
        if is_raster(first) or len(sources) > 1
        else Store.open(first.removesuffix("catalog.json") or ".")
    )
    root = root if root and root.exists("catalog.json") else None
    if not (root or out):
        if not Path(first).exists():
            raise InputError(
                f"{first} holds no burnsev products", "Give the `out` of an earlier burnsev map."
            )
        raise InputError("The history of rasters has no catalog to go into", "Give `out` a folder.")

    def folder(name: str) -> Store:
        name += f"_{min(years)}-{max(years)}" if years else ""
        return root / HISTORY / name if root and not out else Store.open(str(out))

    series, maps = choose_maps(root, years, only, notes, errors) if root else ("", [])
    if low := [each.fire_id for each in maps if is_below(each.made_as.quality, min_quality)]:
        notes.append(Notice("below_quality", least=min_quality, fires=listed(low)))
        if not (maps := [each for each in maps if not is_below(each.made_as.quality, min_quality)]):
            raise InputError(f"No map of {series} is {min_quality}", "Lower `min_quality`.")
    has_dates = bool(root and root.exists(f"{BURNED_AREA}modis/collection.json"))
    if not maps and root and not has_dates:
        raise InputError(
            f"{root.url()} has no such maps of classes, and no burned area", "Check `years` and `only`."
        )
    if not maps and (crs or pixel_m):
        raise InputError("Burn dates keep their own pixels", "Leave out `crs` and `resolution`.")
    with replacing(target := folder(series or "burned-area")) as draft:
        if maps and root:
            asked = years or (maps[0].start.year, maps[-1].start.year)
            # Nothing is known of the years before a catalog's first fire, or after its last.
            known = [
                entry.first_day.year for name in fire_collections(root) for entry in list_entries(root, name)
            ]
            span = range(max(min(asked), min(known)), min(max(asked), max(known)) + 1)
            history = history_of_fires(series, maps, span, max(asked), draft, crs, pixel_m)
            history.methods = methods.of_fires(
                maps[0].made_as, f"{_OF_FIRES} {kept_by_quality(min_quality)}".strip()
            )
            notes += ["For the history of its burned area, give `only=burned-area`."] * has_dates
        else:
            history = history_of_dates(sources, years, draft, cell_degrees)
            history.methods = methods.Methods(_OF_DATES, ())
        history.warnings[:0], history.errors[:0] = [*notes, *map(str, errors)], errors
        unread = next((error for error in history.errors if isinstance(error, UnreadableError)), None)
        if unread and whole_history(target):
            raise UnreadableError(
                f"The earlier history in {target.url()} stays. {unread.cause}",
                f"{unread.remedy} For a history without it, give `out` another folder.",
            )
        write_documents(history, draft)
    return history, target
