"""Routes for programs: health, metrics, the STAC API's description, and stac-geoparquet."""

import threading
from typing import Any

from fastapi import APIRouter, Response
from fastapi.openapi.utils import get_openapi
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from sqlalchemy import func, select

from burnsev.portal.auth.access import Visit, Visitor
from burnsev.portal.db.tables import items
from burnsev.portal.pages import page
from burnsev.portal.stac.api import with_portal_links
from burnsev.portal.stac.geoparquet import as_geoparquet
from burnsev.products.properties import extension_schema
from burnsev.version import __version__

router = APIRouter()

_EXPORTING = threading.Lock()


@router.get("/healthz")
def health(visitor: Visit) -> dict[str, str]:
    """Answer that the portal is well, if its database can be read."""
    with visitor.portal.database.connect() as db:
        db.execute(select(items.c.id).limit(1))
    return {"status": "ok"}


@router.get("/metrics")
def metrics(visitor: Visit) -> Response:
    """Give the metrics in Prometheus's text format."""
    return Response(generate_latest(visitor.request.app.state.registry), media_type=CONTENT_TYPE_LATEST)


def _description(visitor: Visitor) -> dict[str, Any]:
    state = visitor.request.app.state
    if not hasattr(state, "openapi"):
        state.openapi = get_openapi(
            title="burnsev STAC API", version=__version__, routes=visitor.request.app.routes
        )
    return state.openapi


# stac-fastapi's landing page finds these two by name.
@router.get("/stac/api", name="openapi")
def description(visitor: Visit) -> Response:
    """Give the STAC API's OpenAPI description."""
    return JSONResponse(_description(visitor), media_type="application/vnd.oai.openapi+json;version=3.0")


@router.get("/stac/api.html", name="swagger_ui_html")
def description_page(visitor: Visit) -> Response:
    """Show the STAC API's routes as a page."""
    return page(visitor, "api", routes=_description(visitor)["paths"])


@router.get("/stac/extension/v1.0.0/schema.json")
def extension(visitor: Visit) -> Response:
    """Give the JSON Schema of the properties that burnsev adds to its Items."""
    return JSONResponse(extension_schema(), media_type="application/schema+json")


@router.get("/stac/items.parquet")
def geoparquet(visitor: Visit) -> Response:
    """Send every Item as stac-geoparquet, which is made again only when the index has changed."""
    portal, state = visitor.portal, visitor.request.app.state
    # Not the request's host, or each new spelling of it would make the file again.
    base = portal.settings.address if portal.settings.public_url or portal.settings.is_private else ""
    with _EXPORTING:
        with portal.database.connect() as db:
            edition = db.execute(select(func.count(), func.max(items.c.id), func.sum(items.c.created))).one()
        if getattr(state, "parquet", [None])[0] != edition:
            content = as_geoparquet(portal.database, lambda item: with_portal_links(item, base))
            state.parquet = edition, content
        content = state.parquet[1]
    headers = {"Content-Disposition": 'attachment; filename="items.parquet"'}
    return Response(content, 200, headers, "application/vnd.apache.parquet")
