"""The search for Items, in a time that hardly grows with the catalog, on SQLite and PostgreSQL alike."""

import base64
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import shapely
from sqlalchemy import (
    ColumnElement,
    Connection,
    String,
    Subquery,
    and_,
    cast,
    false,
    func,
    literal,
    or_,
    select,
    true,
    union_all,
)

from burnsev.portal.db.entries import SIZES
from burnsev.portal.db.tables import documents, items
from burnsev.portal.refusal import Refusal, check_choice
from burnsev.portal.stac.filters import QUERYABLES, Condition
from burnsev.products.product import Document

FEW = 500  # Up to so many matches are counted.

Order = Sequence[tuple[ColumnElement[Any], bool]]  # Each column, and whether it descends.


@dataclass(frozen=True)
class Search:
    """What to search for, and which page of the matches to give.

    `first` and `last` are seconds since 1970. `sort` pairs each property with whether it descends.
    """

    conditions: Sequence[Condition] = ()
    first: float | None = None
    last: float | None = None
    area: shapely.Geometry | None = None
    sort: Sequence[tuple[str, bool]] = ()
    limit: int = 10
    token: str | None = None


@dataclass(frozen=True)
class Page:
    """One page of Items, with the number of matches if they are few, and any next page's token."""

    items: list[Document]
    matched: int | None
    token: str | None


def search(db: Connection, asked: Search) -> Page:
    """Find one page of the Items that match a search.

    Few matches are found by their own index and then sorted. Many are met soon by walking in order.
    """
    order = _order(asked.sort)
    when = [items.c.first <= asked.last] if asked.last is not None else []
    when += [items.c.last >= asked.first] if asked.first is not None else []
    boxes = _boxes(asked.area) if asked.area else []
    probe = select(items.c.id).where(*when, *asked.conditions)
    strips = [probe.where(_in_strip(box, size)) for box in boxes for size in SIZES]
    some = _ids(db, (union_all(*strips) if strips else probe).limit(FEW + 1).subquery())
    after = _decode_token(asked.token, order) if asked.token else None
    if len(some) <= FEW:
        ids = _touching(db, list(set(some)), asked.area)
        rows, matched = _walk(db, items.c.id.in_(ids), None, order, after, asked.limit + 1), len(ids)
    else:
        # IS TRUE keeps the database from using these conditions' indexes and then sorting all they give.
        others = [*asked.conditions, *([overlaps(asked.area)] if asked.area else [])]
        where = and_(true(), *when, *(condition.is_(true()) for condition in others))
        rows, matched = _walk(db, where, asked.area, order, after, asked.limit + 1), None
    found = list(islice(rows, asked.limit + 1))
    ids = [row[-1] for row in found[: asked.limit]]
    wanted = select(documents.c.item_id, documents.c.document).where(documents.c.item_id.in_(ids))
    by_id = {row.item_id: row.document for row in db.execute(wanted)}
    token = _encode_token(found[-2]) if len(found) > asked.limit else None
    return Page([by_id[number] for number in ids if number in by_id], matched, token)


def _ids(db: Connection, found: Subquery) -> list[int]:
    """Fetch ids as one row. SQLite hands Python's lock over at each row, which starves a crowd's threads."""
    joined = db.scalar(select(func.aggregate_strings(cast(found.c.id, String), ",")))
    return list(map(int, joined.split(","))) if joined else []


def overlaps(area: shapely.Geometry) -> Condition:
    """Make the condition that an Item's bounding box overlaps the area's."""
    return or_(false(), *map(_overlaps, _boxes(area)))


def _boxes(area: shapely.Geometry) -> list[tuple[float, ...]]:
    """List the bounding boxes to search for an area.

    An Item across 180° is stored with its east beyond 180, so each box is also tried a turn later.
    """
    parts = shapely.get_parts(area)
    bounds = shapely.bounds(parts if len(parts) <= 2 else [area]).tolist()
    return [(w + turn, s, e + turn, n) for w, s, e, n in bounds for turn in (0, 360)]


def _overlaps(box: tuple[float, ...]) -> Condition:
    west, south, east, north = box
    return and_(items.c.west <= east, items.c.east >= west, items.c.south <= north, items.c.north >= south)


def _in_strip(box: tuple[float, ...], size: float) -> Condition:
    """Make the condition that an Item of one `size` overlaps a box, in a form that a plain index can use.

    An Item no wider than `size` begins no further than that to the west of the box.
    """
    return and_(items.c.size == size, items.c.west >= box[0] - size, _overlaps(box))


def _touching(db: Connection, ids: list[int], area: shapely.Geometry | None) -> list[int]:
    if area is None or not ids:
        return ids
    query = select(documents.c.item_id, documents.c.footprint).where(documents.c.item_id.in_(ids))
    rows = db.execute(query).all()
    shapely.prepare(area)
    hits = shapely.intersects(area, shapely.from_wkb([row.footprint for row in rows]))
    return [row.item_id for row, is_hit in zip(rows, hits, strict=True) if is_hit]


def _order(sort: Sequence[tuple[str, bool]]) -> Order:
    order = []
    for name, descends in sort or [("datetime", True)]:
        check_choice(name := name.removeprefix("properties."), QUERYABLES)
        order.append((QUERYABLES[name][0], descends))
    return [*order[: len(QUERYABLES)], (items.c.id, order[0][1])]


def _walk(
    db: Connection,
    where: Condition,
    area: shapely.Geometry | None,
    order: Order,
    after: Sequence[Any] | None,
    step: int,
) -> Iterator[Sequence[Any]]:
    """Give the sort values of each match, in order. The last value is its row's id."""
    keys = [column.desc() if descends else column.asc() for column, descends in order]
    keys = [key.nulls_last() if _may_lack(c) else key for key, (c, _) in zip(keys, order, strict=True)]
    query = select(*(column.label(None) for column, _ in order)).where(where).order_by(*keys)
    while True:
        rows = db.execute(query.where(_beyond(order, after) if after else true()).limit(step)).all()
        hits = set(_touching(db, [row[-1] for row in rows], area))
        yield from (row for row in rows if row[-1] in hits)
        if len(rows) < step:
            return
        after, step = rows[-1], min(4 * step, 5000)


def _may_lack(column: ColumnElement[Any]) -> bool:
    return getattr(column, "nullable", False)


def _beyond(order: Order, values: Sequence[Any]) -> Condition:
    """Make the condition that a row sorts after `values`.

    Paging by value stays right while Items are added, and a late page costs what the first does.
    """
    if not order:
        return false()
    (column, descends), rest = order[0], _beyond(order[1:], values[1:])
    if values[0] is None:
        return and_(column.is_(None), rest)
    value = literal(values[0], column.type)
    onward = and_(column <= value if descends else column >= value, or_(column != value, rest))
    return or_(onward, column.is_(None)) if _may_lack(column) else onward


def _encode_token(values: Sequence[Any]) -> str:
    return base64.urlsafe_b64encode(json.dumps(list(values)).encode()).decode()


def _decode_token(token: str, order: Order) -> list[Any]:
    try:
        values = zip(order, json.loads(base64.urlsafe_b64decode(token)), strict=True)
        return [value if value is None else column.type.python_type(value) for (column, _), value in values]
    except (ValueError, TypeError, OverflowError) as error:
        raise Refusal(400, "The token is not from this search. Follow the link to the next page.") from error
