"""Which of the catalogue's files a query asks for."""

import hashlib
from collections.abc import Mapping

from sqlalchemy import ColumnElement, String, cast, func, or_, select, true

from burnsev.portal.db.fire_list import holds
from burnsev.portal.db.search_words import wanted_parts
from burnsev.portal.db.tables import files, items

FIELDS = ("year", "period", "crs")
FILES_WITH_ITEM = select(files, items.c.collection, items.c.name.label("item"), items.c.title).select_from(
    files.outerjoin(items)
)


def matching(query: Mapping[str, str]) -> list[ColumnElement[bool]]:
    """Give the conditions on `FILES_WITH_ITEM` of a query's `FIELDS`, and of its search `q` for a fire."""
    wanted = [cast(files.c[field], String) == query[field] for field in FIELDS if query.get(field)]
    name = func.lower(files.c.name)
    return wanted + [
        or_(holds(part), name.contains(part.strip(" @"), autoescape=True) & _is_by_name(part))
        for part in wanted_parts(query.get("q", ""))
    ]


def _is_by_name(part: str) -> ColumnElement[bool]:
    """A number in a layer's name is often that of a date, so only an upload is found by one."""
    return files.c.item_id.is_(None) if part.strip().isdecimal() else true()


def mark_of(name: str) -> str:
    """Shorten the name of a ticked file or product, so that hundreds fit into an address."""
    return hashlib.sha256(name.encode(errors="replace")).hexdigest()[:10]
