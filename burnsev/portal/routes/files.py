"""Routes for downloading assets, a fire's layers and formats, uploaded files, and zips of them."""

import json
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import Row, and_, or_, tuple_

from burnsev.exports.handover.fire_map import file_stem
from burnsev.portal.auth.access import Visit, Visitor
from burnsev.portal.db.tables import files
from burnsev.portal.library import exports, uploads
from burnsev.portal.library.choosing import FILES_WITH_ITEM, mark_of, matching
from burnsev.portal.library.downloads import BYTES, attachment, send_file, send_outline, send_zip
from burnsev.portal.library.reports import send_report
from burnsev.portal.maps.layers import GAPS, asset_path
from burnsev.portal.maps.map_source import find_map_source, find_product, find_upload, public_outline
from burnsev.portal.pages import path
from burnsev.portal.refusal import Refusal, not_found
from burnsev.portal.state import Portal
from burnsev.products.assets import COG
from burnsev.products.catalog import is_of_fires
from burnsev.products.product import Document
from burnsev.products.properties import Properties

router = APIRouter()

MOST_CHOSEN, MOST_ZIPPED = 200, 10_000

Names = Annotated[list[str], Query(default_factory=list, max_length=MOST_CHOSEN)]
Members = Iterator[tuple[str, str | bytes]]

_READ = ["GET", "HEAD"]


def _asset(visitor: Visitor, collection: str, name: str, href: str, shown_key: str | None = None) -> Response:
    """Send a file only if the Item lists it, or it is a part of the Item's Zarr.

    A link to a file of a map that has since been made again leads to the present one. A reader of ranges is
    not led there, since it would mix the two.
    """
    root, request, item = visitor.portal.root, visitor.request, visitor.portal.index.item(collection, name)
    if not item or {"", ".", ".."} & {*href.replace("\\", "/").split("/")}:
        raise not_found()
    file, shown = href.partition("/")[2], shown_key is not None
    for key, asset in item["assets"].items():
        is_part = key == "zarr" and f"./{href}".startswith(f"{asset['href']}/")
        if shown_key not in (key, None):
            continue
        if is_part or asset["href"] == f"./{href}":
            if key == "report":
                return send_report(visitor, root, asset_path(item, key), path("maps", collection, name))
            if key == "perimeter":
                return send_outline(public_outline(root, item))
            kind, saved_as = BYTES if is_part else asset["type"], None if shown else file.rpartition("/")[2]
            return send_file(request, root, f"{collection}/{name}/{href}", kind, saved_as)
        if asset["href"].endswith(f"/{file}") and "range" not in request.headers:
            return RedirectResponse(path("assets", *asset_path(item, key).split("/")), 302)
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
    return send_file(visitor.request, visitor.portal.root, f"{uploads.FOLDER}/{product}/{file}", BYTES, file)


@router.api_route("/maps/{group}/{name}/layers/{layer}.tif", methods=_READ)
def layer_file(visitor: Visit, group: str, name: str, layer: str) -> Response:
    """Send a map's present layer or image, named after its fire."""
    source = find_map_source(visitor.portal, group, name)
    if layer == GAPS:
        raise not_found()
    saved_as = f"{_stem(source.item)}_{layer}.tif" if source.item else f"{name}.tif"
    return send_file(visitor.request, source.root, source.layer(layer).path, COG, saved_as)


def _stem(item: Document) -> str:
    return (
        file_stem(Properties.model_validate(item["properties"]))
        if is_of_fires(item["collection"])
        else item["id"]
    )


@router.get("/maps/{group}/{name}/export/{kind}")
def exported(visitor: Visit, group: str, name: str, kind: str) -> Response:
    """Send a fire in one of the hand-over's formats. The query may give a PDF's `paper`."""
    if kind not in exports.FORMATS:
        raise not_found()
    product, query = find_product(visitor.portal, group, name), visitor.request.query_params
    settings = {
        key: query[key] for key in ("paper", "greener") if query.get(key)
    }  # `dem` would name any file.
    key = product.url, product.created, product.properties.fingerprint, kind, str(settings)
    content = visitor.portal.memo.get(key, lambda: exports.export(product, kind, settings))
    headers = attachment(exports.export_name(product, kind))
    return Response(content, 200, headers, exports.FORMATS[kind].media_type)


@router.get("/download")
def download(visitor: Visit, item: Names, product: Names, file: Names, picked: str = "") -> Response:
    """Send a zip of Items (COLLECTION/ITEM), products, and files (PRODUCT/FILE).

    The catalogue's filters narrow the products' files, and so do the marks of those that were `picked`.
    With `all` among the marks, the others are those to leave out.
    """
    portal = visitor.portal
    if not (item or product or file):
        raise Refusal(400, "Choose something to download.")
    whole = [portal.index.item(*name.partition("/")[::2]) for name in item]
    pairs, marks = [name.partition("/")[::2] for name in file], set(picked.split("."))
    is_all = "all" in marks
    of_products = and_(files.c.product.in_(product), *matching(visitor.request.query_params))
    chosen = or_(of_products, tuple_(files.c.product, files.c.name).in_(pairs))
    query = FILES_WITH_ITEM.where(chosen, files.c.is_whole).order_by(files.c.id)
    rows: list[Row] = []
    if product or file:
        with portal.database.connect() as db:
            found = (row for row in db.execute(query) if not picked or (mark_of(row.name) in marks) != is_all)
            rows += islice(found, MOST_ZIPPED + 1)
    if len(rows) > MOST_ZIPPED:
        raise Refusal(413, "A zip holds at most {most} files. Choose fewer.", most=MOST_ZIPPED)
    if None in whole or {*pairs} - {(row.product, row.name) for row in rows} or not (whole or rows):
        raise not_found()
    items = list(filter(None, whole))
    return send_zip(
        portal.root, _members(portal, items, rows), _stem(items[0]) if len(items) == 1 else "burnsev"
    )


def _members(portal: Portal, whole: Sequence[Document], rows: Sequence[Row]) -> Members:
    for item in whole:
        yield from _of_item(
            portal, item, [key for key in item["assets"] if key != "zarr"]
        )  # It repeats the COGs.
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


def _of_item(portal: Portal, item: Document, keys: Sequence[str]) -> Members:
    names = {key: asset_path(item, key).rpartition("/")[2] for key in keys}
    folder = f"{item['collection']}/{item['id']}"
    yield f"{folder}/{item['id']}.json", _item_json(item, names)
    for key, name in names.items():
        path = asset_path(item, key)
        is_outline = key == "perimeter" and portal.root.details(path)
        yield f"{folder}/{name}", public_outline(portal.root, item) if is_outline else path


def _item_json(item: Document, names: dict[str, str]) -> bytes:
    """Give the Item as JSON, with only the named assets, as files that lie beside it."""
    assets = {key: item["assets"][key] | {"href": f"./{name}"} for key, name in names.items()}
    alone = {key: value for key, value in item.items() if key != "collection"}
    return json.dumps(alone | {"assets": assets}, indent=1).encode()
