"""Routes for browsing the catalogue: products, then their files."""

import math
from typing import Any

from fastapi import APIRouter, Response
from sqlalchemy import func, select

from burnsev.core.extension import unprefixed
from burnsev.portal.auth.access import Visit
from burnsev.portal.auth.rules import Need
from burnsev.portal.db.tables import files, items, products
from burnsev.portal.library import uploads
from burnsev.portal.library.choosing import FIELDS, FILES_WITH_ITEM, mark_of, matching
from burnsev.portal.library.naming import (
    APPROACHES,
    BASE_INDICES,
    INDICATORS,
    PLATFORMS,
    FileName,
    ProductName,
)
from burnsev.portal.maps.layers import item_layers
from burnsev.portal.maps.map_source import find_upload
from burnsev.portal.maps.wording import layer_title
from burnsev.portal.pages import page, path
from burnsev.portal.refusal import not_found
from burnsev.portal.routes.fires import PAGE_SIZE, page_number
from burnsev.portal.state import Portal

router = APIRouter()

_FILTERS = ("platform", "dataset", "base_index", "indicator")


def find_product(portal: Portal, name: str) -> ProductName:
    """Parse the name of a product that the index knows, or refuse with 404."""
    with portal.database.connect() as db:
        for column in products.c.name, files.c.product:
            if db.scalar(select(column).where(column == name).limit(1)):
                return ProductName.parse(name)
    raise not_found()


@router.get("/products")
def products_page(visitor: Visit) -> Response:
    """List the products that match the query's filters."""
    query, portal = visitor.request.query_params, visitor.portal
    search = query.get("q", "").strip()

    def count_files() -> dict[str, int]:
        counted = select(files.c.product, func.count()).where(files.c.is_whole, *matching({"q": search}))
        counted = counted.select_from(files.outerjoin(items)) if search else counted
        with portal.database.connect() as db:
            empty = {} if search else dict.fromkeys(db.scalars(select(products.c.name)), 0)
            return empty | {row[0]: row[1] for row in db.execute(counted.group_by(files.c.product))}

    counts = portal.of_the_index(("products", search), count_files)
    names = {ProductName.parse(name): count for name, count in sorted(counts.items())}
    every = [(name, name.meanings(portal.datasets), count) for name, count in names.items()]
    choices = {
        field: dict(sorted((getattr(name, field), meanings[field]) for name, meanings, _ in every))
        for field in _FILTERS
    }
    listed = [
        (name, meanings, count)
        for name, meanings, count in every
        if all(query.get(field, "") in ("", getattr(name, field)) for field in _FILTERS)
    ]
    platforms = {code: title for code, (_, title) in PLATFORMS.items()}
    tables = APPROACHES, INDICATORS, BASE_INDICES, platforms, portal.datasets
    codes = dict(zip(ProductName._fields[1:-1], tables, strict=True))
    return page(visitor, "products", products=listed, choices=choices, codes=codes, mark_of=mark_of)


@router.get("/products/{product}")
def product_page(visitor: Visit, product: str) -> Response:
    """Show a page of one product's files, filtered by the query."""
    query, portal, name = visitor.request.query_params, visitor.portal, find_product(visitor.portal, product)
    own, number = (files.c.product == product, files.c.is_whole), page_number(visitor)
    listed = FILES_WITH_ITEM.where(*own, *matching(query))
    with portal.database.connect() as db:
        kinds = db.execute(select(*(files.c[field] for field in FIELDS)).where(*own).distinct()).all()
        count = db.execute(select(func.count()).select_from(listed.subquery())).scalar_one()
        rows = db.execute(
            listed.order_by(files.c.name).limit(PAGE_SIZE).offset((number - 1) * PAGE_SIZE)
        ).all()
    return page(
        visitor,
        "files",
        product=name,
        meanings=name.meanings(portal.datasets),
        files=rows,
        count=count,
        mark_of=mark_of,
        choices={field: sorted({str(getattr(kind, field)) for kind in kinds}) for field in FIELDS},
        pages=(number, math.ceil(count / PAGE_SIZE)),
        problems=uploads.problems(portal.root, name) if visitor.may(Need.MANAGE) else [],
    )


@router.get("/products/{product}/files/{name}")
def file_page(visitor: Visit, product: str, name: str) -> Response:
    """Show the metadata of one file, which is a layer of an Item or an upload."""
    portal, parts = visitor.portal, find_product(visitor.portal, product)
    with portal.database.connect() as db:
        row = db.execute(FILES_WITH_ITEM.where(files.c.product == product, files.c.name == name)).first()
    shared: dict[str, Any] = {
        "product": parts,
        "meanings": parts.meanings(portal.datasets),
        "file": row,
        "name": name,
    }
    if row and row.item and (item := portal.index.item(row.collection, row.item)):
        properties = unprefixed(item["properties"])
        settings = properties.get("settings") or {}
        plain = properties | {f"settings: {key}": value for key, value in settings.items()}
        metadata: dict[str, Any] = {
            key: value for key, value in plain.items() if isinstance(value, str | int | float) and value != ""
        }
        href = path("maps", row.collection, row.item, "layers", f"{row.layer}.tif")
        title = layer_title(row.layer, item_layers(item)[row.layer], visitor.words)
        return page(visitor, "file", **shared, facts=properties, layer=title, href=href, metadata=metadata)
    find_upload(portal, product, name)
    metadata = uploads.parse_metadata(portal.root.read(f"{uploads.FOLDER}/{product}/{name}.json"))
    return page(visitor, "file", **shared, parts=FileName.parse(name, parts), metadata=metadata)
