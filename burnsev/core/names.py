"""The names under which products are filed."""

import hashlib
import re
import unicodedata

_LONGEST_PART = 80
_LONGEST_ID, _SHORTENED = 64, 24
# Windows takes these for devices, whatever follows the dot.
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)\.", re.IGNORECASE)

# In a fire's id or a product's name, the word that begins a series could make two products' ids the same.
# These feed the ids, so they never change. Any later method's word counts only in its own series.
SERIES_STARTS = ("initial", "extended", "severuspt", "atlas", "multitemporal", "trajectory")
_SERIES_START = re.compile(f"_({'|'.join(SERIES_STARTS)})_")

EDITED = "edited"  # Marks the series of products that a user changed.
CLASSIFIED = "classified"  # And that of products whose classes were adjusted.
BURNED_AREA = "burned-area-"  # Begins the names of the Collections of pixels and of the grid.


def unaccented(text: str) -> str:
    """Take the accents off letters, and drop any other character that is not ASCII."""
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()


def safe_name(text: str, series: str = "") -> str:
    """Make text safe for a path and a URL.

    A hash keeps names apart where that loses anything, or where the text holds a word that begins a series.
    """
    safe = re.sub(r"[^A-Za-z0-9_.-]+|\.{2,}", "-", unaccented(text)).strip("-._")[:_LONGEST_PART]
    is_like_series = _SERIES_START.search(f"{safe}_") or (
        series and f"_{series.partition('_')[0]}_" in f"{safe}_"
    )
    if safe == text and not is_like_series:
        return safe
    return "-".join(filter(None, (safe, hashlib.sha256(text.encode(errors="replace")).hexdigest()[:6])))


def file_name(text: str, most: int) -> str:
    """Make text fit for the name of a file that is handed over. It keeps its letters, in any script."""
    letters = (
        c if c in "_." or unicodedata.category(c)[0] in "LMN" else "-"
        for c in unicodedata.normalize("NFC", text)
    )
    name = re.sub(r"-+", "-", "".join(letters)).strip("-._").replace(".", "-")[:most]
    return name.encode()[: 2 * most].decode(errors="ignore")  # A name may have only 255 bytes.


def series_id(
    preset: str,
    period: int | None,
    index: str,
    name: str | None,
    is_edited: bool = False,
    is_classified: bool = False,
) -> str:
    """Give a series' id, which ends the id of each fire's product of that kind, such as initial_nbr."""
    index = "-".join([index, *[EDITED] * is_edited, *[CLASSIFIED] * is_classified])
    return "_".join(
        filter(None, (preset, f"p{period:02}" if period else None, index, name and safe_name(name, preset)))
    )


def item_ids(fire_id: str, series: str) -> tuple[str, str]:
    """Give the id of a fire's Item, and the one that the first releases gave it, which may be longer.

    An id stands twice in its Item's path, and Windows allows a path only 260 characters.
    """
    long = f"{safe_name(fire_id, series)}_{series}"
    if len(long) <= _LONGEST_ID and not _DEVICE.match(long):
        return long, long
    mark = hashlib.sha256(long.encode()).hexdigest()[:10]
    return (
        f"{safe_name(fire_id, series)[:_SHORTENED].replace('.', '-')}-{mark}_{series[:28].rstrip('.')}",
        long,
    )


def item_start(fire_id: str) -> str:
    """Give the prefix of the ids of a fire's Items, with dashes in place of dots."""
    return safe_name(fire_id)[:_SHORTENED].replace(".", "-")


def is_item_of(item: str, fire_id: str) -> bool:
    """Say whether an Item's id may be that of one of a fire's products."""
    start = item_start(fire_id)
    rest = item.replace(".", "-").removeprefix(start)
    return rest != item.replace(".", "-") and (len(start) >= _SHORTENED or rest.startswith(("_", "-")))


def collection_id(method: str, sensor: str) -> str:
    """Give the id of the STAC Collection of a method's products from a sensor."""
    return f"{method}-{sensor}"
