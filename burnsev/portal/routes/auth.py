"""Routes for registering, signing in and out, and resetting a password."""

import re
from collections.abc import Callable
from functools import wraps

from fastapi import APIRouter, Response
from starlette.background import BackgroundTask

from burnsev.portal.auth import mail
from burnsev.portal.auth.access import Visit, Visitor, cookie_name
from burnsev.portal.auth.accounts import User, digest, parse_email
from burnsev.portal.pages import go_to, page, set_session_cookie, translator
from burnsev.portal.refusal import Refusal

router = APIRouter()

Handler = Callable[[Visitor], Response]

_SUBJECTS = {
    "confirm": "Confirm your account",
    "reset": "Reset your password",
    "known": "You have an account",
}
_BODIES = {
    "confirm": "Open this link within two days to confirm your account:",
    "reset": "Open this link within an hour to choose a new password:",
    "known": "This address already has an account. If you have forgotten its password, go to:",
}


def form_at(name: str) -> Callable[[Handler], Handler]:
    """Make a decorator that serves a form at /NAME, and hands what is posted to the function.

    If the function refuses it, the form is shown again with the reason.
    """

    def register(handler: Handler) -> Handler:
        @router.get(f"/{name}", name=f"{name}_form")
        def show(visitor: Visit) -> Response:
            return page(visitor, "sign", form=name)

        @router.post(f"/{name}")
        @wraps(handler)
        def submit(visitor: Visit) -> Response:
            try:
                return handler(visitor)
            except Refusal as refusal:
                error = refusal.said(translator(visitor.request))
                return page(visitor, "sign", refusal.status, form=name, error=error)

        return handler

    return register


def sign_in(visitor: Visitor, user: User, onward: str = "/") -> Response:
    """Start a session for `user`, and redirect to `onward` if that is a path of this portal.

    The session has a new secret, so that one planted beforehand is worth nothing.
    """
    if visitor.user:
        visitor.portal.accounts.revoke(visitor.user, digest(visitor.secret))
    response = go_to(onward if re.fullmatch(r"/(?![/\\])[!-~]*", onward) else "/")
    set_session_cookie(response, visitor, visitor.portal.accounts.issue(user, "session"))
    return response


def _addressee(visitor: Visitor) -> str:
    if not visitor.portal.settings.smtp:
        raise Refusal(409, "This portal sends no email. Ask its admin.")
    email = parse_email(visitor.form_text("email"))
    visitor.portal.accounts.count_attempt(f"mail from {visitor.address}", 30, 3600)
    visitor.portal.accounts.count_attempt(f"mail to {email}", 5, 3600)
    return email


def _mail(visitor: Visitor, email: str, kind: str, link: str) -> bool:
    """Email a link, and tell whether the server took it.

    The link's host is a setting, and never what the request said.
    """
    settings, _ = visitor.portal.settings, translator(visitor.request)
    lines = _(_BODIES[kind]), settings.address + link, _("If you did not ask for this, ignore it.")
    return mail.send(settings, email, f"burnsev: {_(_SUBJECTS[kind])}", "\n\n".join(lines))


def _check_email_page(visitor: Visitor) -> Response:
    _ = translator(visitor.request)
    return page(
        visitor,
        "message",
        title=_("Check your email"),
        text=_("If that address can be used, a link is on its way."),
    )


@form_at("login")
def login(visitor: Visit) -> Response:
    """Sign in a confirmed user by email address and password."""
    row = visitor.portal.accounts.authenticate(
        visitor.form_text("email"), visitor.form_text("password"), visitor.address
    )
    if not row.is_confirmed:
        raise Refusal(
            403, "Confirm your account first, by the link in your email. Register again for a new one."
        )
    return sign_in(visitor, User.of(row), visitor.request.query_params.get("next", "/"))


@form_at("register")
def register(visitor: Visit) -> Response:
    """Make an account, and email the link that confirms it.

    The reply does not tell whether the address has an account.
    """
    email = _addressee(visitor)
    token = visitor.portal.accounts.register(email, visitor.form_text("password"))
    kind, link = ("confirm", f"/confirm?token={token}") if token else ("known", "/forgot")
    if not _mail(visitor, email, kind, link):
        raise Refusal(502, "The email could not be sent. Try again later.")
    return _check_email_page(visitor)


@form_at("confirm")
def confirm(visitor: Visit) -> Response:
    """Confirm an account by its link and its password, and sign the user in."""
    token = visitor.request.query_params.get("token", "")
    user = visitor.portal.accounts.confirm(token, visitor.form_text("password"), visitor.address)
    return sign_in(visitor, user)


@form_at("forgot")
def forgot(visitor: Visit) -> Response:
    """Email a link for resetting the password, if the address has an account."""
    email, accounts = _addressee(visitor), visitor.portal.accounts

    def offer() -> None:
        if row := accounts.named(email):
            _mail(visitor, email, "reset", f"/reset?token={accounts.issue(User.of(row), 'reset')}")

    response = _check_email_page(visitor)
    response.background = BackgroundTask(offer)  # After the reply, whose time then tells nothing.
    return response


@form_at("reset")
def reset(visitor: Visit) -> Response:
    """Set a new password by an emailed link, and sign the user in."""
    token = visitor.request.query_params.get("token", "")
    return sign_in(visitor, visitor.portal.accounts.reset(token, visitor.form_text("password")))


@router.post("/logout")
def logout(visitor: Visit) -> Response:
    """End the visitor's session."""
    settings, response = visitor.portal.settings, go_to("/")
    visitor.portal.accounts.revoke(visitor.account, digest(visitor.secret))
    response.delete_cookie(cookie_name(settings), secure=settings.has_https, httponly=True)
    return response
