"""The names under which products are filed."""

import hashlib
import re
import unicodedata

_LONGEST_PART = 80

# Each series' name begins with one. In a fire's id or a --name, it could make two products' ids the same.
SERIES_STARTS = ("initial", "extended", "severuspt", "atlas", "multitemporal", "trajectory")
_SERIES_START = re.compile(f"_({'|'.join(SERIES_STARTS)})_")

BURNED_AREA = "burned-area-"  # Begins the names of the Collections of pixels and of the grid.


def unaccented(text: str) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()


def safe_name(text: str) -> str:
    """Text that is safe in a path and a URL. Where that loses anything, a hash keeps names apart."""
    safe = re.sub(r"[^A-Za-z0-9_.-]+|\.{2,}", "-", unaccented(text)).strip("-._")[:_LONGEST_PART]
    if safe == text and not _SERIES_START.search(f"{safe}_"):
        return safe
    return "-".join(filter(None, (safe, hashlib.sha256(text.encode(errors="replace")).hexdigest()[:6])))


def series_id(preset: str, period: int | None, index: str, name: str | None) -> str:
    """What the like products of different fires have in common."""
    assert preset in SERIES_STARTS, f"Add {preset} to names.SERIES_STARTS"
    return "_".join(
        filter(None, (preset, f"p{period:02}" if period else None, index, name and safe_name(name)))
    )


def item_id(fire_id: str, series: str) -> str:
    return f"{safe_name(fire_id)}_{series}"


def collection_id(method: str, sensor: str) -> str:
    return f"{method}-{sensor}"
