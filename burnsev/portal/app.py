"""The portal's FastAPI application: its routes and middleware."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import Depends, FastAPI, Response
from starlette.middleware.gzip import GZipMiddleware
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from burnsev.portal.auth.access import guard
from burnsev.portal.concurrency import ConcurrencyLimit
from burnsev.portal.failures import explain_failures
from burnsev.portal.forms import Once
from burnsev.portal.hardening import Hardening
from burnsev.portal.metrics import MetricsMiddleware, registry_for
from burnsev.portal.routes import (
    api,
    archive,
    auth,
    catalogue,
    classes,
    desk,
    field_work,
    files,
    fires,
    managing,
    maps,
    places,
    running,
    users,
    zones,
)
from burnsev.portal.stac.api import add_stac_api
from burnsev.portal.state import Portal

_OF_MAPS = maps, fires, places, files, classes, zones, field_work, archive
_OF_THE_REST = catalogue, managing, desk, running, auth, users, api


class _Static(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["Cache-Control"] = "no-cache"  # Kept, but checked, so an upgrade shows at once.
        return response


def create_app(portal: Portal) -> FastAPI:
    """Assemble the application. The portal's background threads run for as long as it does."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with portal.background_work():
            yield

    app = FastAPI(docs_url=None, redoc_url=None, dependencies=[Depends(guard)], lifespan=lifespan)
    app.state.portal, app.state.registry = portal, registry_for(portal)
    add_stac_api(app, portal)
    del app.router.routes[0]  # stac-fastapi insists on FastAPI's /openapi.json, which no guard reaches.
    for module in (*_OF_MAPS, *_OF_THE_REST):
        app.include_router(module.router, include_in_schema=False)
    app.mount("/static", GZipMiddleware(_Static(packages=[("burnsev.portal", "static")]), compresslevel=4))
    explain_failures(app)
    app.add_middleware(ConcurrencyLimit, is_local=portal.root.is_local)
    app.add_middleware(Once)
    app.add_middleware(Hardening, settings=portal.settings)
    app.add_middleware(MetricsMiddleware, registry=app.state.registry)
    return app
