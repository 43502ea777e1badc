"""Routes for downloading assets, uploaded files and zips of them."""

import json
from collections.abc import Iterator, Sequence
from typing import Annotated

from fastapi import APIRouter, Query, Response
from sqlalchemy import Row, or_, tuple_

from burnsev.portal.auth.access import Visit, Visitor
from burnsev.portal.db.tables import files
from burnsev.portal.library import uploads
from burnsev.portal.library.downloads import send_file, send_zip
from burnsev.portal.maps.map_source import asset_path, find_upload
from burnsev.portal.refusal import Refusal, not_found
from burnsev.portal.routes.catalogue import FILES_WITH_ITEM
from burnsev.portal.state import Portal
from burnsev.products.product import Document

router = APIRouter()

MOST_CHOSEN, MOST_ZIPPED = 200, 10_000

Names = Annotated[list[str], Query(default_factory=list, max_length=MOST_CHOSEN)]
Members = Iterator[tuple[str, str | bytes]]

_READ = ["GET", "HEAD"]


def _asset(visitor: Visitor, collection: str, name: str, href: str, shown_key: str | None = None) -> Response:
    """Send a file only if the Item lists it, or it is a part of the Item's Zarr."""
    item = visitor.portal.index.item(collection, name)
    if not item or {"", ".", ".."} & {*href.replace("\\", "/").split("/")}:
        raise not_found()
    for key, asset in item["assets"].items():
        is_part = key == "zarr" and f"./{href}".startswith(f"{asset['href']}/")
        if (is_part or asset["href"] == f"./{href}") and shown_key in (key, None):
            media_type = "application/octet-stream" if is_part else asset["type"]
            path = f"{collection}/{name}/{href}"
            return send_file(visitor.request, visitor.portal.root, path, media_type, key == shown_key)
    raise not_found()


@router.api_route("/assets/{collection}/{name}/{revision}/report.html", methods=_READ)
def report(visitor: Visit, collection: str, name: str, revision: str) -> Response:
    """Show an Item's report."""
    return _asset(visitor, collection, name, f"{revision}/report.html", "report")


@router.api_route("/assets/{collection}/{name}/{revision}/thumbnail.png", methods=_READ)
def thumbnail(visitor: Visit, collection: str, name: str, revision: str) -> Response:
    """Show an Item's thumbnail."""
    return _asset(visitor, collection, name, f"{revision}/thumbnail.png", "thumbnail")


@router.api_route("/assets/{collection}/{name}/{revision}/{file:path}", methods=_READ)
def asset(visitor: Visit, collection: str, name: str, revision: str, file: str) -> Response:
    """Send any asset of an Item as a download."""
    return _asset(visitor, collection, name, f"{revision}/{file}")


@router.api_route("/products/{product}/download/{file}", methods=_READ)
def uploaded_file(visitor: Visit, product: str, file: str) -> Response:
    """Send an uploaded GeoTIFF or one of its companions."""
    stem, _, suffix = file.rpartition(".")
    if suffix not in find_upload(visitor.portal, product, stem).suffixes.split():
        raise not_found()
    path = f"{uploads.FOLDER}/{product}/{file}"
    return send_file(visitor.request, visitor.portal.root, path, "application/octet-stream")


@router.get("/download")
def download(visitor: Visit, item: Names, product: Names, file: Names) -> Response:
    """Send a zip of Items (COLLECTION/ITEM), whole products, and files (PRODUCT/FILE)."""
    portal = visitor.portal
    if not (item or product or file):
        raise Refusal(400, "Choose something to download.")
    whole = [portal.index.item(*name.partition("/")[::2]) for name in item]
    pairs = [name.partition("/")[::2] for name in file]
    chosen = or_(files.c.product.in_(product), tuple_(files.c.product, files.c.name).in_(pairs))
    query = FILES_WITH_ITEM.where(chosen, files.c.is_whole).order_by(files.c.id)
    with portal.database.connect() as db:
        rows = db.execute(query.limit(MOST_ZIPPED + 1)).all()
    if len(rows) > MOST_ZIPPED:
        raise Refusal(413, "A zip holds at most {most} files. Choose fewer.", most=MOST_ZIPPED)
    if None in whole or {*pairs} - {(row.product, row.name) for row in rows} or not (whole or rows):
        raise not_found()
    return send_zip(portal.root, _members(portal, list(filter(None, whole)), rows), "burnsev")


def _members(portal: Portal, whole: Sequence[Document], rows: Sequence[Row]) -> Members:
    for item in whole:
        yield from _of_item(item, [key for key in item["assets"] if key != "zarr"])  # It repeats the COGs.
    for row in rows:
        if row.item is None:
            paths = (f"{row.product}/{row.name}.{suffix}" for suffix in row.suffixes.split())
            yield from ((path, f"{uploads.FOLDER}/{path}") for path in paths)
        elif (found := portal.index.item(row.collection, row.item)) and row.layer in found["assets"]:
            stem = f"{row.product}/{row.name}"
            yield f"{stem}.tif", asset_path(found, row.layer)
            yield f"{stem}.json", _item_json(found, {row.layer: f"{row.name}.tif"})
        else:
            yield f"{row.product}/{row.name}.tif", f"{row.collection}/{row.item}/{row.name}.tif"


def _of_item(item: Document, keys: Sequence[str]) -> Members:
    names = {key: asset_path(item, key).rpartition("/")[2] for key in keys}
    folder = f"{item['collection']}/{item['id']}"
    yield f"{folder}/{item['id']}.json", _item_json(item, names)
    yield from ((f"{folder}/{name}", asset_path(item, key)) for key, name in names.items())


def _item_json(item: Document, names: dict[str, str]) -> bytes:
    """Give the Item as JSON, with only the named assets, as files that lie beside it."""
    assets = {key: item["assets"][key] | {"href": f"./{name}"} for key, name in names.items()}
    alone = {key: value for key, value in item.items() if key != "collection"}
    return json.dumps(alone | {"assets": assets}, indent=1).encode()
