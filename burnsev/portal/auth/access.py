"""The rules of who may use each route, and the guard that applies them.

A route that has no rule here is closed to all.
"""

import hmac
import secrets
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, Request
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData

from burnsev.portal.auth.accounts import ROLES, User, digest
from burnsev.portal.refusal import Refusal
from burnsev.portal.settings import PortalSettings
from burnsev.portal.state import Portal


class Need(Enum):
    """A kind of permission that a route requires."""

    NOTHING = auto()
    VIEW = auto()
    DOWNLOAD = auto()
    ACCOUNT = auto()
    MANAGE = auto()
    ADMINISTER = auto()
    MONITOR = auto()


_ROUTES = {
    Need.NOTHING: """
        GET /healthz
        GET /login
        POST /login
        GET /register
        POST /register
        GET /confirm
        POST /confirm
        GET /forgot
        POST /forgot
        GET /reset
        POST /reset
    """,
    Need.VIEW: """
        GET /
        GET /fires.geojson
        GET /maps/{group}/{name}
        GET /maps/{group}/{name}/legend/{layer}
        GET /maps/{group}/{name}/values
        GET /maps/{group}/{name}/plots/{number}.svg
        GET /tiles/{group}/{name}/{layer}/{z}/{x}/{y}.png
        GET /assets/{collection}/{name}/{revision}/report.html
        GET /assets/{collection}/{name}/{revision}/thumbnail.png
        GET /maps/{group}/{name}/outline.geojson
        GET /products
        GET /products/{product}
        GET /products/{product}/files/{name}
        GET /stac
        GET /stac/
        GET /stac/api
        GET /stac/api.html
        GET /stac/conformance
        GET /stac/queryables
        GET /stac/search
        POST /stac/search
        GET /stac/collections
        GET /stac/collections/{collection_id}
        GET /stac/collections/{collection_id}/queryables
        GET /stac/collections/{collection_id}/items
        GET /stac/collections/{collection_id}/items/{item_id}
        GET /stac/extension/v1.0.0/schema.json
        GET /stac/items.parquet
        GET /stac/_mgmt/ping
        GET /stac/_mgmt/health
    """,
    Need.DOWNLOAD: """
        GET /assets/{collection}/{name}/{revision}/{file:path}
        GET /products/{product}/download/{file}
        GET /download
    """,
    Need.ACCOUNT: """
        POST /logout
        GET /account
        POST /account/password
        POST /account/keys
        POST /account/keys/revoke
    """,
    Need.MANAGE: """
        POST /products
        POST /products/{product}/files
        POST /products/{product}/delete
        GET /products/{product}/problems
        GET /runs
        POST /runs
        POST /runs/outline
        GET /runs/{number}
        POST /runs/{number}/again
    """,
    Need.ADMINISTER: """
        GET /users
        POST /users
        POST /users/{number}
    """,
    Need.MONITOR: "GET /metrics",
}
RULES = {line.strip(): need for need, lines in _ROUTES.items() for line in lines.strip().splitlines()}

MOST_FILES = 400

_READS = ("GET", "HEAD")


def least_role(need: Need, settings: PortalSettings) -> str:
    """Give the lowest role that meets a need under these settings."""
    return {
        Need.NOTHING: "guest",
        Need.VIEW: "consult" if settings.guests_may == "none" else "guest",
        Need.DOWNLOAD: "guest" if settings.guests_may == "download" else "consult",
        Need.ACCOUNT: "guest",
        Need.MANAGE: "manager",
        Need.ADMINISTER: "admin",
        Need.MONITOR: "guest" if settings.is_private else "admin",
    }[need]


def cookie_name(settings: PortalSettings) -> str:
    """Name the session cookie.

    Under HTTPS, its prefix keeps other hosts of the same domain from setting it.
    """
    return "__Host-burnsev" if settings.has_https else "burnsev"


@dataclass
class Visitor:
    """The sender of one request, signed in or not, with any form that they posted."""

    portal: Portal
    request: Request
    user: User | None = None
    has_key: bool = False
    form: FormData = field(default_factory=FormData)
    secret: str = field(default_factory=lambda: secrets.token_urlsafe(32))  # The cookie, signed in or not.

    @property
    def csrf_token(self) -> str:
        """The token that the visitor's forms must carry, derived from their cookie."""
        return digest(f"csrf {self.secret}")

    @property
    def address(self) -> str:
        """The visitor's IP address, or an empty string if it is unknown."""
        return self.request.client.host if self.request.client else ""

    @property
    def account(self) -> User:
        """The signed-in user. Reading it refuses a visitor who is not signed in."""
        if self.user is None:
            raise Refusal(401, "Sign in to go on.")
        return self.user

    def may(self, need: Need) -> bool:
        """Tell whether the visitor's role meets a need."""
        role = self.user.role if self.user else "guest"
        return ROLES.index(role) >= ROLES.index(least_role(need, self.portal.settings))

    def form_text(self, name: str) -> str:
        """Give a text field of the posted form, or an empty string if it is absent."""
        value = self.form.get(name, "")
        if not isinstance(value, str) or "\0" in value:
            raise Refusal(400, "The field {name} cannot be used.", name=name)
        return value


def identify(request: Request) -> Visitor:
    """Find who sent a request, by its API key or its session cookie. A wrong key is refused."""
    portal: Portal = request.app.state.portal
    visitor = request.state.visitor = Visitor(portal, request)
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        visitor.user, visitor.has_key = portal.accounts.find_holder(key.strip(), "key"), True
        if visitor.user is None:
            raise Refusal(401, "The API key is wrong or has been revoked.")
    elif secret := request.cookies.get(cookie_name(portal.settings)):
        visitor.secret, visitor.user = secret, portal.accounts.find_holder(secret, "session")
    return visitor


async def guard(request: Request) -> AsyncIterator[Visitor]:
    """Admit a request only if its visitor may use the route and any form is genuine.

    It runs before every route. Routes declare no form fields, so no upload is read before this agrees.
    """
    try:
        yield await _admit(request)
    finally:
        await request.close()


async def _admit(request: Request) -> Visitor:
    visitor = await run_in_threadpool(identify, request)
    method = "GET" if request.method in _READS else request.method
    need = RULES.get(f"{method} {request.scope['route'].path}")
    if need is Need.ACCOUNT or (need and not visitor.may(need)):
        _ = visitor.account
    if need is None or not visitor.may(need):
        raise Refusal(403, "Your role does not allow this.")
    if visitor.has_key and need in (Need.ACCOUNT, Need.ADMINISTER):
        raise Refusal(403, "An API key cannot change accounts. Sign in.")
    if method != "GET" and need is not Need.VIEW:  # A search changes nothing.
        forged = Refusal(403, "The form is out of date, or came from another site. Reload the page.")
        origin = urlsplit(request.headers.get("origin", str(request.url))).netloc
        if not visitor.has_key and origin != request.url.netloc:
            raise forged
        visitor.form = await request.form(max_files=MOST_FILES, max_fields=100, max_part_size=8_000_000)
        is_genuine = hmac.compare_digest(digest(visitor.form_text("csrf")), digest(visitor.csrf_token))
        if not (visitor.has_key or is_genuine):
            raise forged
    return visitor


Visit = Annotated[Visitor, Depends(guard)]
