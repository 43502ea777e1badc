"""The reply to a request that failed: JSON for a program, and for a browser a page with the cause."""

import logging
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from sqlalchemy.exc import DataError, IntegrityError, SQLAlchemyError
from starlette.exceptions import HTTPException

from burnsev.errors import BurnsevError, InputError, WithdrawnError, WorseError, reason
from burnsev.portal import forms
from burnsev.portal.auth.access import SignInNeeded, Visitor, identify
from burnsev.portal.language.words import Words
from burnsev.portal.pages import go_to, page, path, tell, wants_page
from burnsev.portal.refusal import Refusal, because, not_found

log = logging.getLogger(__name__)

_EXPECTED = (Refusal, HTTPException, RequestValidationError, BurnsevError, SQLAlchemyError, UnicodeError)


def explain_failures(app: FastAPI) -> None:
    """Give an application its handlers of errors."""
    for kind in _EXPECTED:
        app.add_exception_handler(kind, _explain)
    app.add_exception_handler(forms.Repeated, lambda _, repeated: repeated.reply)
    app.add_exception_handler(Exception, _unexpected)


def _unexpected(request: Request, error: Exception) -> Response:
    log.error("Unexpected %s at %s", type(error).__name__, request.url.path, exc_info=error)
    refusal = Refusal(500, "The portal failed. Its log says why.")
    if not wants_page(request):
        return _as_json(request, refusal)
    return _as_page(
        getattr(request.state, "visitor", None) or Visitor(request.app.state.portal, request), refusal
    )


def _as_refusal(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, HTTPException):
        status = error.status_code
        return not_found() if status == 404 else Refusal(status, "{why}", why=error.detail)
    if isinstance(error, RequestValidationError):
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"]))
        return Refusal(400, "{detail}", detail=f"{where}: {problem['msg']}".lstrip(": "))
    if isinstance(error, DataError | UnicodeError):
        return Refusal(400, "A value in the request cannot be used.")
    if isinstance(error, IntegrityError):
        return Refusal(409, "Someone changed this at the same moment. Try again.")
    if isinstance(error, InputError | WorseError | WithdrawnError):
        return because(error)
    # The cause may name a path or a host, so it goes only to the log.
    log.error("%s", error if isinstance(error, BurnsevError) else f"The database failed: {reason(error)}")
    return Refusal(503, "The portal cannot reach its storage. Try again, or tell its admin.")


def _explain(request: Request, error: Exception) -> Response:
    refusal = _as_refusal(error)
    is_signing = (
        request.method == "POST" and request.url.path in forms.SIGNING and hasattr(request.state, "visitor")
    )
    if not (wants_page(request) or is_signing):
        return _as_json(request, refusal)
    try:
        visitor = getattr(request.state, "visitor", None) or identify(request)
    except (Refusal, SQLAlchemyError):
        visitor = Visitor(request.app.state.portal, request)
    words, form_page = visitor.words, forms.page_of(request)
    if isinstance(refusal, SignInNeeded):
        if request.method == "GET":
            return go_to(path("login", next=f"{request.url.path}?{request.url.query}".rstrip("?")))
        if request.url.path == "/logout":
            return go_to("/")
        said = words("You were signed out, so nothing was changed. Sign in, and send the form again.")
        return tell(visitor, path("login", next=form_page), said, "error")
    if form_page and request.method == "POST":
        return forms.FormAgain(form_page, refusal, visitor.form)
    if form_page and refusal.status == 405:
        return go_to(form_page)
    # If a refused form's own page is gone too, the form's cause says more.
    refusal = refused.refusal if (refused := getattr(request.state, "refused", None)) else refusal
    return _as_page(visitor, refusal)


def _as_page(visitor: Visitor, refusal: Refusal) -> Response:
    words = visitor.words
    told = {"title": words("That did not work"), "text": refusal.said(words), "refusal": None}
    return page(visitor, "message", refusal.status, **told)


def _as_json(request: Request, refusal: Refusal) -> Response:
    code = HTTPStatus(refusal.status).phrase.replace(" ", "")
    text = refusal.said(Words.of(request)).encode(errors="replace").decode()
    reply = JSONResponse({"code": code, "description": text}, refusal.status)
    if refusal.status == 401:
        # A browser would answer Basic with a box of its own.
        is_browser = "sec-fetch-mode" in request.headers or "cookie" in request.headers
        reply.headers["WWW-Authenticate"] = "Bearer" + ', Basic realm="burnsev"' * (not is_browser)
    return reply
