"""Routes for registering, signing in and out, and resetting a password."""

import re

from fastapi import APIRouter, Response
from starlette.background import BackgroundTask

from burnsev.portal.auth import mail
from burnsev.portal.auth.access import Visit, Visitor, cookie_name
from burnsev.portal.auth.accounts import Kind, User, digest, parse_email
from burnsev.portal.pages import go_to, page, path, set_session_cookie, tell, wants_page
from burnsev.portal.refusal import Refusal

router = APIRouter()

_LINKS: dict[str, Kind] = {"confirm": "confirm", "reset": "reset"}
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


@router.get("/login")
@router.get("/register")
@router.get("/confirm")
@router.get("/forgot")
@router.get("/reset")
def form_page(visitor: Visit) -> Response:
    """Show one of these forms. That of an emailed link says whose it is, or that it is spent."""
    accounts, name = visitor.portal.accounts, visitor.request.url.path.strip("/")
    kind = _LINKS.get(name)
    owner = kind and accounts.find_holder(_token(visitor), kind)
    keys = len(accounts.keys(owner)) if owner else 0
    return page(
        visitor, "sign", form=name, owner=owner, keys=keys, is_sent="sent" in visitor.request.query_params
    )


@router.get("/start")
def start(visitor: Visit) -> Response:
    """Sign in the person who started the portal, by the token in the link that it printed."""
    if not visitor.portal.is_owner(token := _token(visitor)):
        raise Refusal(
            403, "This link is from another start of burnsev. Open the one that it has just printed."
        )
    set_session_cookie(response := go_to("/runs"), visitor, token)
    return response


def sign_in(visitor: Visitor, user: User, onward: str, said: str = "") -> Response:
    """Start a session for `user`, and redirect to `onward` if that is a path of this portal.

    The session has a new secret, so that one planted beforehand is worth nothing.
    """
    if visitor.user:
        visitor.portal.accounts.revoke(visitor.user, digest(visitor.secret))
    onward = onward if re.fullmatch(r"/(?![/\\])[!-~]*", onward) else "/"
    if user.is_pending and visitor.portal.settings.guests_may == "none":
        onward = "/account"  # Which says what they are waiting for.
    response = tell(visitor, onward, said) if said else go_to(onward)
    set_session_cookie(response, visitor, visitor.portal.accounts.issue(user, "session"))
    return response


def _welcome(visitor: Visitor, email: str, was_confirmed: bool, onward: str, said: str) -> Response:
    """Sign in the owner of an emailed link, and tell the admins if that has made an account to approve."""
    accounts, settings = visitor.portal.accounts, visitor.portal.settings
    if not (row := accounts.named(email)):
        raise Refusal(404, "That user has been deleted meanwhile.")

    def ask_admins() -> None:
        for admin in (each for each in accounts.everyone() if each.role == "admin" and each.is_confirmed):
            mail.notify(
                settings, admin.email, lambda _: _("{name} is waiting for approval.", name=email), "/users"
            )

    response = sign_in(visitor, user := User.of(row), onward, said)
    response.background = BackgroundTask(ask_admins) if user.is_pending and not was_confirmed else None
    return response


def _token(visitor: Visitor) -> str:
    return visitor.request.query_params.get("token", "")


def _onward(visitor: Visitor) -> str:
    return visitor.request.query_params.get("next", "/")


def _addressee(visitor: Visitor) -> str:
    if not visitor.portal.settings.smtp:
        raise Refusal(409, "This portal sends no email. Ask its admin.")
    email = parse_email(visitor.form_text("email"))
    for key, most in _limits(visitor, email).items():
        visitor.portal.accounts.count_attempt(key, most, 3600)
    return email


def _limits(visitor: Visitor, email: str) -> dict[str, int]:
    return {f"mail from {visitor.address}": 30, f"mail to {email}": 5}


def _unsent(visitor: Visitor, email: str) -> Refusal:
    """Take back the attempt of an email that could not be sent, and make the refusal that says so."""
    for key in _limits(visitor, email):
        visitor.portal.accounts.forget_attempt(key)
    return Refusal(502, "The email could not be sent. Try again later.")


def _mail(visitor: Visitor, email: str, kind: str, link: str) -> bool:
    """Email a link, and tell whether the server took it.

    The link's host is a setting, and never what the request said.
    """
    settings, _ = visitor.portal.settings, visitor.words
    link += f"{'&' if '?' in link else '?'}lang={_.language}"  # The mail may be opened in another browser.
    lines = _(_BODIES[kind]), settings.address + link, _("If you did not ask for this, ignore it.")
    return mail.send(settings, email, f"burnsev: {_(_SUBJECTS[kind])}", "\n\n".join(lines))


def _check_email(visitor: Visitor) -> Response:
    if wants_page(visitor.request):
        return go_to(path(visitor.request.url.path.strip("/"), sent=1, next=_onward(visitor)))
    return page(visitor, "sign", form="sent", is_sent=True)


@router.post("/login")
def login(visitor: Visit) -> Response:
    """Sign in a confirmed user by email address and password."""
    row = visitor.portal.accounts.authenticate(
        visitor.form_text("email"), visitor.form_text("password"), visitor.address
    )
    if not row.is_confirmed:
        raise Refusal(
            403, "Confirm your account first, by the link in your email. Register again for a new one."
        )
    return sign_in(visitor, User.of(row), _onward(visitor))


@router.post("/register")
def register(visitor: Visit) -> Response:
    """Make an account, and email the link that confirms it.

    The reply does not tell whether the address has an account.
    """
    if visitor.portal.settings.registering == "closed":
        raise Refusal(403, "This portal takes no registrations. Ask its admin for an account.")
    email = _addressee(visitor)
    token = visitor.portal.accounts.register(email, visitor.form_text("password"), _onward(visitor))
    kind, link = ("confirm", f"/confirm?token={token}") if token else ("known", "/forgot")
    if not _mail(visitor, email, kind, link):
        raise _unsent(visitor, email)
    return _check_email(visitor)


@router.post("/confirm")
def confirm(visitor: Visit) -> Response:
    """Confirm an account by its link and its password, and sign the user in where they were."""
    user, onward = visitor.portal.accounts.link(_token(visitor), "confirm")
    visitor.portal.accounts.confirm(user, visitor.form_text("password"), visitor.address)
    return _welcome(visitor, user.email, False, onward, visitor.words("Your account is confirmed."))


@router.post("/forgot")
def forgot(visitor: Visit) -> Response:
    """Email a link for resetting the password, if the address has an account."""
    email, accounts = _addressee(visitor), visitor.portal.accounts
    if not mail.is_up(visitor.portal.settings):  # It is asked for any address, so the reply tells nothing.
        raise _unsent(visitor, email)

    def offer() -> None:
        if row := accounts.named(email):
            token = accounts.issue(User.of(row), "reset", _onward(visitor))
            _mail(visitor, email, "reset", f"/reset?token={token}")

    response = _check_email(visitor)
    response.background = BackgroundTask(offer)  # After the reply, whose time then tells nothing.
    return response


@router.post("/reset")
def reset(visitor: Visit) -> Response:
    """Set a new password by an emailed link, and sign the user in where they were."""
    accounts, _ = visitor.portal.accounts, visitor.words
    user, onward = accounts.link(_token(visitor), "reset")
    said, before = _("Your password is changed."), accounts.named(user.email)
    if count := accounts.put(user.email, visitor.form_text("password")):
        said += " " + _(
            "API keys that were revoked with it: {count}. Make new ones in your account.", count=count
        )
    return _welcome(visitor, user.email, bool(before and before.is_confirmed), onward, said)


@router.post("/logout")
def logout(visitor: Visit) -> Response:
    """End the visitor's session."""
    settings, response = visitor.portal.settings, go_to("/")
    visitor.portal.accounts.revoke(visitor.account, digest(visitor.secret))
    response.delete_cookie(cookie_name(settings), secure=settings.has_https, httponly=True)
    return response
