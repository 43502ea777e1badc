"""Routes for browsing the catalogue: products, then their files."""

import math
from typing import Any

from fastapi import APIRouter, Response
from sqlalchemy import String, cast, func, select

from burnsev.core.extension import unprefixed
from burnsev.portal.auth.access import Need, Visit, Visitor
from burnsev.portal.db.tables import files, items, products
from burnsev.portal.library import uploads
from burnsev.portal.library.naming import (
    APPROACHES,
    BASE_INDICES,
    INDICATORS,
    PLATFORMS,
    FileName,
    ProductName,
)
from burnsev.portal.maps.map_source import asset_path, find_upload
from burnsev.portal.pages import page
from burnsev.portal.refusal import not_found
from burnsev.portal.routes.fires import PAGE_SIZE, page_number
from burnsev.portal.state import Portal

router = APIRouter()

_FILTERS = ("platform", "dataset", "base_index", "indicator")
FILES_WITH_ITEM = select(files, items.c.collection, items.c.name.label("item"), items.c.title).select_from(
    files.outerjoin(items)
)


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
    counted = select(files.c.product, func.count()).where(files.c.is_whole).group_by(files.c.product)
    with portal.database.connect() as db:
        counts = dict.fromkeys(db.scalars(select(products.c.name)), 0)
        counts |= {row[0]: row[1] for row in db.execute(counted)}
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
    return page(visitor, "products", products=listed, choices=choices, codes=codes)


@router.get("/products/{product}")
def product_page(visitor: Visit, product: str) -> Response:
    """Show one product's files."""
    return files_page(visitor, find_product(visitor.portal, product))


def files_page(visitor: Visitor, product: ProductName, status: int = 200, **values: Any) -> Response:
    """Render a page of a product's files, filtered by the query. `values` go to the template."""
    query, portal = visitor.request.query_params, visitor.portal
    own = files.c.product == str(product), files.c.is_whole
    fields, number = ("year", "period", "crs"), page_number(query)
    chosen = [cast(files.c[field], String) == query[field] for field in fields if query.get(field)]
    listed = FILES_WITH_ITEM.where(*own, *chosen).order_by(files.c.name)
    with portal.database.connect() as db:
        kinds = db.execute(select(*(files.c[field] for field in fields)).where(*own).distinct()).all()
        count = db.execute(select(func.count()).where(*own, *chosen)).scalar_one()
        rows = db.execute(listed.limit(PAGE_SIZE).offset((number - 1) * PAGE_SIZE)).all()
    shown = {
        "product": product,
        "meanings": product.meanings(portal.datasets),
        "files": rows,
        "count": count,
        "choices": {field: sorted({str(getattr(kind, field)) for kind in kinds}) for field in fields},
        "pages": (number, math.ceil(count / PAGE_SIZE)),
        "problems": uploads.problems(portal.root, product) if visitor.may(Need.MANAGE) else [],
        "refused": [],
    }
    return page(visitor, "files", status, **shown | values)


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
        href = f"/assets/{asset_path(item, row.layer)}"
        asset = item["assets"][row.layer]
        return page(visitor, "file", **shared, facts=properties, asset=asset, href=href, metadata=metadata)
    find_upload(portal, product, name)
    metadata = uploads.parse_metadata(portal.root.read(f"{uploads.FOLDER}/{product}/{name}.json"))
    return page(visitor, "file", **shared, parts=FileName.parse(name, parts), metadata=metadata)
