"""The rendering of pages in the visitor's language."""

import json
from collections.abc import Callable
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from typing import Any
from urllib.parse import quote, urlencode

import jinja2
from fastapi import Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response

from burnsev.errors import as_words, respelled
from burnsev.portal.auth.access import Need, Visitor, cookie_name
from burnsev.portal.auth.accounts import LIFE_S

LANGUAGES = {"en": "English", "pt": "Português"}

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("burnsev.portal"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["worded"] = lambda message: respelled(str(message), as_words)
_TEMPLATES.filters["day"] = lambda time: f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d}"


@cache
def phrases(language: str) -> dict[str, str]:
    """Load a language's translations, keyed by their English."""
    return (
        {} if language == "en" else json.loads(files(__package__).joinpath(f"{language}.json").read_bytes())
    )


def language_of(request: Request) -> str:
    """Choose the language by the query, then the cookie, then Accept-Language, and else English."""
    accepted = (part.strip()[:2].lower() for part in request.headers.get("accept-language", "").split(","))
    wishes = request.query_params.get("lang"), request.cookies.get("lang"), *accepted
    return next((wish for wish in wishes if wish in LANGUAGES), None) or "en"


def translator(request: Request) -> Callable[..., str]:
    """Give a function that translates a phrase for this request, and fills its {places}."""
    known = phrases(language_of(request))

    def translate(text: str, **values: object) -> str:
        return known.get(text, text).format(**values) if values else known.get(text, text)

    return translate


def wants_page(request: Request) -> bool:
    """Tell whether to answer with HTML and not JSON. The STAC API's errors are always JSON."""
    return "text/html" in request.headers.get("accept", "") and not request.url.path.startswith("/stac")


def path(*parts: object) -> str:
    """Join parts into a URL's path, quoting each."""
    return "".join(f"/{quote(str(part), safe='')}" for part in parts)


def page(visitor: Visitor, template: str, status: int = 200, **values: Any) -> Response:
    """Render a template for a visitor, and set their language and session cookies if need be."""
    request, settings = visitor.request, visitor.portal.settings
    language, translate = language_of(request), translator(request)
    marks = str.maketrans(",.", "\u00a0,") if language == "pt" else {}

    def changed(**changes: object) -> str:
        """Give this page's query, with changes."""
        kept = [pair for pair in request.query_params.multi_items() if pair[0] not in (*changes, "lang")]
        return "?" + urlencode([*kept, *changes.items()])

    shared = {
        "_": translate,
        "language": language,
        "languages": LANGUAGES,
        "visitor": visitor,
        "settings": settings,
        "Need": Need,
        "query": request.query_params,
        "here": request.url.path,
        "changed": changed,
        "path": path,
        "zip": zip,
        "described": lambda codes: [(code, f"{code}: {translate(text)}") for code, text in codes.items()],
        "number": lambda value, digits=0: f"{value:,.{digits}f}".translate(marks),
        "notice": None,
        "error": None,
    }
    response = HTMLResponse(
        _TEMPLATES.get_template(f"{template}.html").render(shared | values).encode(errors="replace"), status
    )
    if "lang" in request.query_params:
        response.set_cookie("lang", language, 365 * 86_400, secure=settings.has_https, httponly=True)
    if request.cookies.get(cookie_name(settings)) != visitor.secret:
        set_session_cookie(response, visitor, visitor.secret)
    return response


def set_session_cookie(response: Response, visitor: Visitor, secret: str) -> None:
    """Set the session cookie to `secret`."""
    settings = visitor.portal.settings
    response.set_cookie(
        cookie_name(settings), secret, LIFE_S["session"], secure=settings.has_https, httponly=True
    )


def go_to(address: str) -> Response:
    """Redirect the browser to an address, which it fetches with GET."""
    return RedirectResponse(address, 303)
