"""The portal's FastAPI application: its routes, middleware and error pages."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from http import HTTPStatus
from urllib.parse import urlencode

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, PlainTextResponse
from sqlalchemy.exc import DataError, IntegrityError, SQLAlchemyError
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from burnsev.errors import BurnsevError, reason
from burnsev.portal.auth.access import Visitor, guard, identify
from burnsev.portal.hardening import Hardening
from burnsev.portal.metrics import MetricsMiddleware, registry_for
from burnsev.portal.pages import go_to, page, translator, wants_page
from burnsev.portal.refusal import Refusal, not_found
from burnsev.portal.routes import api, auth, catalogue, files, fires, managing, maps, running, users
from burnsev.portal.stac.api import add_stac_api
from burnsev.portal.state import Portal

log = logging.getLogger(__name__)

_EXPECTED = (Refusal, HTTPException, RequestValidationError, BurnsevError, SQLAlchemyError, UnicodeError)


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
    for module in fires, maps, files, catalogue, managing, running, auth, users, api:
        app.include_router(module.router, include_in_schema=False)
    app.mount("/static", GZipMiddleware(_Static(packages=[("burnsev.portal", "static")]), compresslevel=4))
    for kind in _EXPECTED:
        app.add_exception_handler(kind, _explain)
    app.add_exception_handler(Exception, _unexpected)
    app.add_middleware(Hardening, settings=portal.settings)
    app.add_middleware(MetricsMiddleware, registry=app.state.registry)
    return app


def _unexpected(request: Request, error: Exception) -> Response:
    log.error("Unexpected %s at %s", type(error).__name__, request.url.path, exc_info=error)
    return PlainTextResponse("The portal failed. Its log says why.", 500)


def _as_refusal(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, HTTPException):
        status = error.status_code
        return not_found() if status == 404 else Refusal(status, "{why}", why=error.detail)
    if isinstance(error, RequestValidationError):
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"]))
        return Refusal(400, "{why}", why=f"{where}: {problem['msg']}".lstrip(": "))
    if isinstance(error, DataError | UnicodeError):
        return Refusal(400, "A value in the request cannot be used.")
    if isinstance(error, IntegrityError):
        return Refusal(409, "Someone changed this at the same moment. Try again.")
    # The cause may name a path or a host, so it goes only to the log.
    log.error("%s", error if isinstance(error, BurnsevError) else f"The database failed: {reason(error)}")
    return Refusal(503, "The portal cannot reach its storage. Try again, or tell its admin.")


def _explain(request: Request, error: Exception) -> Response:
    refusal, translate = _as_refusal(error), translator(request)
    if not wants_page(request):
        code = HTTPStatus(refusal.status).phrase.replace(" ", "")
        text = refusal.said(translate).encode(errors="replace").decode()
        headers = {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else None
        return JSONResponse({"code": code, "description": text}, refusal.status, headers)
    try:
        visitor = getattr(request.state, "visitor", None) or identify(request)
    except (Refusal, SQLAlchemyError):
        visitor = Visitor(request.app.state.portal, request)
    if refusal.status == 401 and request.method == "GET" and not visitor.has_key:
        return go_to("/login?" + urlencode({"next": f"{request.url.path}?{request.url.query}".rstrip("?")}))
    return page(
        visitor, "message", refusal.status, title=translate("That did not work"), text=refusal.said(translate)
    )
