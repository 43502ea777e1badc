"""The rendering of pages, and the redirects that lead to them."""

import json
import secrets
from base64 import urlsafe_b64decode, urlsafe_b64encode
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote, urlencode

import jinja2
from fastapi import Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response

from burnsev.portal.auth.access import Visitor, cookie_name
from burnsev.portal.auth.accounts import LIFE_S, ROLE_NAMES
from burnsev.portal.auth.rules import Need
from burnsev.portal.language.words import LANGUAGES

_NOTICE_S, _LONGEST_NOTICE = 60, 1200  # A cookie holds 4,000 bytes.

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("burnsev.portal"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters["day"] = lambda time: f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d}"
_TEMPLATES.filters["minute"] = lambda time: f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M} UTC"


def wants_page(request: Request) -> bool:
    """Tell whether to answer with HTML and not JSON. The STAC API's errors are always JSON."""
    is_api = request.url.path.startswith("/stac") and request.url.path != "/stac/api.html"
    return "text/html" in request.headers.get("accept", "") and not is_api


def path(*parts: object, **query: object) -> str:
    """Join parts into a URL's path, quoting each, and add the values of the query that are not empty."""
    given = urlencode({name: value for name, value in query.items() if value})
    return "".join(f"/{quote(str(part), safe='')}" for part in parts) + f"?{given}" * bool(given)


def page(visitor: Visitor, template: str, status: int = 200, **values: Any) -> Response:
    """Render a template for a visitor, with any notice or refused form, and set their cookies if need be."""
    request, settings, words = visitor.request, visitor.portal.settings, visitor.words
    refused = getattr(request.state, "refused", None)

    def changed(**changes: object) -> str:
        """Give this page's query, with changes."""
        kept = [pair for pair in request.query_params.multi_items() if pair[0] not in (*changes, "lang")]
        return "?" + urlencode([*kept, *changes.items()])

    shared = {
        "_": words,
        "language": words.language,
        "languages": LANGUAGES,
        "visitor": visitor,
        "settings": settings,
        "Need": Need,
        "role_names": {role: words(title) for role, title in ROLE_NAMES.items()},
        "query": request.query_params,
        "here": request.url.path,
        "address": (request.url.path + changed()).rstrip("?"),
        "changed": changed,
        "path": path,
        "zip": zip,
        "described": lambda codes: [(code, f"{code}: {words(text)}") for code, text in codes.items()],
        "number": words.number,
        "once": secrets.token_urlsafe(16),
        "notice": _notice(visitor),
        "refusal": refused and refused.refusal,
        "typed": refused.typed if refused else {},
    }
    content = _TEMPLATES.get_template(f"{template}.html").render(shared | values)
    response = HTMLResponse(content.encode(errors="replace"), refused.refusal.status if refused else status)
    remember_choices(response, visitor)
    if request.cookies.get(cookie_name(settings)) != visitor.secret:
        set_session_cookie(response, visitor, visitor.secret)
    if _notice_cookie(visitor) in request.cookies:
        response.delete_cookie(_notice_cookie(visitor), secure=settings.has_https, httponly=True)
    return response


def remember_choices(response: Response, visitor: Visitor) -> None:
    """Keep the language and the units that the query names, in cookies."""
    query, is_secure = visitor.request.query_params, visitor.portal.settings.has_https
    for name, known in (("lang", LANGUAGES), ("units", ("ha", "acres"))):
        if query.get(name) in known:
            response.set_cookie(name, query[name], 365 * 86_400, secure=is_secure, httponly=True)


def set_session_cookie(response: Response, visitor: Visitor, secret: str) -> None:
    """Set the session cookie to `secret`."""
    settings = visitor.portal.settings
    response.set_cookie(
        cookie_name(settings), secret, LIFE_S["session"], secure=settings.has_https, httponly=True
    )


def go_to(address: str) -> Response:
    """Redirect the browser to an address, which it fetches with GET."""
    return RedirectResponse(address, 303)


def tell(visitor: Visitor, address: str, text: str, kind: str = "notice", key: str = "") -> Response:
    """Redirect to a page that says `text` this once. `kind` is notice, warning or error.

    `key` is a new API key to show with it.
    """
    response, cut = go_to(address), text[:_LONGEST_NOTICE] + "…" * (len(text) > _LONGEST_NOTICE)
    content = json.dumps({"text": cut, "kind": kind, "key": key}, ensure_ascii=False).encode(errors="replace")
    value, is_secure = urlsafe_b64encode(content).decode(), visitor.portal.settings.has_https
    response.set_cookie(_notice_cookie(visitor), value, _NOTICE_S, secure=is_secure, httponly=True)
    return response


def _notice_cookie(visitor: Visitor) -> str:
    return f"{cookie_name(visitor.portal.settings)}-notice"


def _notice(visitor: Visitor) -> dict[str, str] | None:
    with suppress(LookupError, ValueError, TypeError):
        found = json.loads(urlsafe_b64decode(visitor.request.cookies[_notice_cookie(visitor)]))
        return {name: str(found[name]) for name in ("text", "kind", "key")}
    return None
