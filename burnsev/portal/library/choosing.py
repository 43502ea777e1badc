"""Which of the catalogue's files a query asks for."""

import hashlib
from collections.abc import Mapping

from sqlalchemy import ColumnElement, String, cast, func, or_, select

from burnsev.portal.db.fire_list import named, search_words
from burnsev.portal.db.tables import files, items

FIELDS = ("year", "period", "crs")
FILES_WITH_ITEM = select(files, items.c.collection, items.c.name.label("item"), items.c.title).select_from(
    files.outerjoin(items)
)


def matching(query: Mapping[str, str]) -> list[ColumnElement[bool]]:
    """Give the conditions on `FILES_WITH_ITEM` of a query's `FIELDS`, and of its search `q` for a fire."""
    wanted = [cast(files.c[field], String) == query[field] for field in FIELDS if query.get(field)]
    return wanted + [
        or_(named(word), func.lower(files.c.name).contains(word, autoescape=True))
        for word in search_words(query.get("q", ""))
    ]


def mark_of(name: str) -> str:
    """Shorten the name of a ticked file or product, so that hundreds fit into an address."""
    return hashlib.sha256(name.encode(errors="replace")).hexdigest()[:10]
