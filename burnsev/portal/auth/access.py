"""Who sent a request, and the guard that holds them to its route's rule."""

import hmac
import secrets
from base64 import b64decode
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, Request
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile

from burnsev.portal.auth.accounts import KEY_PREFIX, OWNER, ROLE_NAMES, ROLES, User, digest
from burnsev.portal.auth.rules import RULES, Need, least_role
from burnsev.portal.language.words import Words
from burnsev.portal.refusal import Refusal, unusable_field
from burnsev.portal.settings import PortalSettings
from burnsev.portal.state import Portal

MOST_FILES, MOST_FIELDS = 400, 10_000

_READS = ("GET", "HEAD")


class SignInNeeded(Refusal):
    """The refusal of a visitor who is not signed in."""

    def __init__(self) -> None:
        super().__init__(401, "Sign in to go on.")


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

    @cached_property
    def words(self) -> Words:
        """The visitor's language."""
        return Words.of(self.request)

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
            raise SignInNeeded
        return self.user

    def may(self, need: Need) -> bool:
        """Tell whether the visitor's role meets a need."""
        role = self.user.role if self.user else "guest"
        return ROLES.index(role) >= ROLES.index(least_role(need, self.portal.settings))

    def form_text(self, name: str) -> str:
        """Give a text field of the posted form, or an empty string if it is absent."""
        value = self.form.get(name, "")
        if not isinstance(value, str) or "\0" in value:
            raise unusable_field(name)
        return value

    def form_files(self, name: str) -> list[UploadFile]:
        """Give the files that were posted in a field."""
        return [file for file in self.form.getlist(name) if isinstance(file, UploadFile) and file.filename]


def identify(request: Request) -> Visitor:
    """Find who sent a request, by its API key or its session cookie. A wrong key is refused."""
    portal: Portal = request.app.state.portal
    visitor = request.state.visitor = Visitor(portal, request)
    if (key := _key_in(request.headers.get("authorization", ""))) is not None:
        visitor.user, visitor.has_key = portal.accounts.find_holder(key, "key"), True
        if visitor.user is None:
            raise Refusal(401, "The API key is wrong or has been revoked.")
    elif secret := request.cookies.get(cookie_name(portal.settings)):
        visitor.secret = secret
        visitor.user = OWNER if portal.is_owner(secret) else portal.accounts.find_holder(secret, "session")
    return visitor


def _key_in(authorization: str) -> str | None:
    """Take the API key from a Bearer token, or from either part of a Basic login.

    A Basic login with no key in it is meant for a proxy in front, and is ignored.
    """
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            parts = [part.strip() for part in b64decode(value).decode("latin-1").split(":")]
            return next((part for part in reversed(parts) if part.startswith(KEY_PREFIX)), None)
    return value.strip() if scheme.lower() == "bearer" else None


async def guard(request: Request) -> AsyncIterator[Visitor]:
    """Admit a request only if its visitor may use the route and any form is genuine.

    It runs before every route. Routes declare no form fields, so no upload is read before this agrees.
    """
    try:
        yield await _admit(request)
    finally:
        await request.close()


async def _admit(request: Request) -> Visitor:
    is_known = "cookie" in request.headers or "authorization" in request.headers
    visitor = await run_in_threadpool(identify, request) if is_known else identify(request)
    method = "GET" if request.method in _READS else request.method
    if (need := RULES.get(f"{method} {request.scope['route'].path}")) is None:
        raise Refusal(403, "Your role does not allow this.")
    if need is Need.ACCOUNT or not visitor.may(need):
        _ = visitor.account
    if not visitor.may(need):
        if visitor.account.is_pending:
            raise Refusal(403, "Your account is waiting for an admin's approval.")
        role = ROLE_NAMES[least_role(need, visitor.portal.settings)]
        raise Refusal(403, "Your role does not allow this. Ask an admin for the role {role}.", role=role)
    if need is Need.ACCOUNT and visitor.user == OWNER:
        raise Refusal(403, "The owner of this computer has no account.")
    if visitor.has_key and need in (Need.ACCOUNT, Need.ADMINISTER):
        raise Refusal(403, "An API key cannot change accounts. Sign in.")
    if method != "GET" and need is not Need.VIEW:  # A search changes nothing.
        await _read_form(visitor)
    return visitor


async def _read_form(visitor: Visitor) -> None:
    """Read the posted form, and refuse one that is forged, stale or has already had its effect."""
    request = visitor.request
    # A browser sends a Basic login along by itself, as it does a cookie.
    is_bearer = request.headers.get("authorization", "").lower().startswith("bearer")
    if (
        not is_bearer
        and urlsplit(request.headers.get("origin", str(request.url))).netloc != request.url.netloc
    ):
        raise Refusal(
            403, "The form came from another address than the portal's own, {own}.", own=request.base_url
        )
    visitor.form = await request.form(max_files=MOST_FILES, max_fields=MOST_FIELDS, max_part_size=8_000_000)
    if visitor.form_text("once"):  # Before the token, which signing in has changed by the second click.
        await request.state.claim_form(visitor.form)
    if visitor.has_key or hmac.compare_digest(digest(visitor.form_text("csrf")), digest(visitor.csrf_token)):
        return
    if cookie_name(visitor.portal.settings) not in request.cookies:
        raise Refusal(
            403, "Your browser sent no cookie, so nothing was changed. Allow cookies, and try again."
        )
    raise Refusal(403, "The page was out of date, so nothing was changed. Send the form again.")


Visit = Annotated[Visitor, Depends(guard)]
