"""Routes for one's own account, and for an admin's list of all accounts."""

import re
from collections.abc import Mapping

from fastapi import APIRouter, Response
from starlette.background import BackgroundTask

from burnsev.portal.auth import mail
from burnsev.portal.auth.access import Visit, Visitor
from burnsev.portal.auth.accounts import PENDING, ROLE_NAMES, ROLES, parse_email
from burnsev.portal.pages import page, tell, wants_page
from burnsev.portal.refusal import Refusal
from burnsev.portal.routes.auth import sign_in
from burnsev.portal.routes.running import Number

router = APIRouter()


@router.get("/account")
def account_page(visitor: Visit) -> Response:
    """Show the visitor's account and API keys."""
    return page(visitor, "account", keys=visitor.portal.accounts.keys(visitor.account))


@router.post("/account/password")
def change_password(visitor: Visit) -> Response:
    """Change the visitor's password if the old one is right, and start a new session."""
    accounts, user = visitor.portal.accounts, visitor.account
    accounts.check_password(user, visitor.form_text("old"), visitor.address)
    accounts.change_password(user, visitor.form_text("password"))
    said = visitor.words(
        "Your password is changed. Other browsers are signed out, and your API keys still work."
    )
    return sign_in(visitor, user, "/account", said)


@router.post("/account/keys")
def make_key(visitor: Visit) -> Response:
    """Make an API key, and show it this once."""
    accounts, user = visitor.portal.accounts, visitor.account
    key = accounts.issue(user, "key", visitor.form_text("label").strip()[:100])
    said = visitor.words("Copy the key now. It is not shown again.")
    if wants_page(visitor.request):
        return tell(visitor, "/account", said, key=key)
    return page(
        visitor, "account", keys=accounts.keys(user), notice={"text": said, "kind": "notice", "key": key}
    )


@router.post("/account/keys/revoke")
def revoke_key(visitor: Visit) -> Response:
    """Revoke one of the visitor's API keys."""
    visitor.portal.accounts.revoke(visitor.account, visitor.form_text("key"))
    return tell(visitor, "/account", visitor.words("The key is revoked."))


@router.get("/users")
def users_page(visitor: Visit) -> Response:
    """List all users, beginning with those who wait for approval."""
    everyone = sorted(visitor.portal.accounts.everyone(), key=lambda row: row.role != PENDING)
    return page(visitor, "users", users=everyone, pending=PENDING)


@router.post("/users")
def add_user(visitor: Visit) -> Response:
    """Make a confirmed account with the form's address, password and role."""
    accounts = visitor.portal.accounts
    email, role = parse_email(visitor.form_text("email")), visitor.form_text("role")
    if role not in ROLES:
        raise Refusal(400, "There is no such role.")
    if (known := accounts.named(email)) and known.is_confirmed:
        raise Refusal(409, "That address has an account.")
    accounts.put(email, visitor.form_text("password"), role)
    return tell(visitor, "/users", _now(visitor, email, role))


@router.post("/users/roles")
def change_roles(visitor: Visit) -> Response:
    """Save each `role-ID` that differs from its `was-ID`, so that another admin's changes stay."""
    numbers = [found[1] for field in visitor.form if (found := re.fullmatch(r"role-([0-9]{1,9})", field))]
    roles = {
        int(n): role
        for n in numbers
        if (role := visitor.form_text(f"role-{n}")) != visitor.form_text(f"was-{n}")
    }
    return (
        _changed(visitor, roles) if roles else tell(visitor, "/users", visitor.words("No role was changed."))
    )


@router.post("/users/{number}")
def change_user(visitor: Visit, number: Number) -> Response:
    """Change a user's role, which approves a new account, or set their password, or delete the user."""
    if "new" in visitor.form:
        return _set_password(visitor, number)
    return _changed(visitor, {number: None if visitor.form_text("delete") else visitor.form_text("role")})


def _set_password(visitor: Visitor, number: int) -> Response:
    accounts, _ = visitor.portal.accounts, visitor.words
    if number == visitor.account.id:  # That asks for the old one, which a borrowed session does not know.
        raise Refusal(400, "Change your own password on your account's page.")
    if not (email := next((row.email for row in accounts.everyone() if row.id == number), None)):
        raise Refusal(404, "That user has been deleted meanwhile.")
    accounts.put(email, visitor.form_text("new"))
    said = _("{name} has the new password. Their sessions and API keys have ended.", name=email)
    return tell(visitor, "/users", said)


def _changed(visitor: Visitor, roles: Mapping[int, str | None]) -> Response:
    accounts, settings = visitor.portal.accounts, visitor.portal.settings
    approved = [
        row.email for row in accounts.everyone() if row.role == PENDING and roles.get(row.id) in ROLES[1:]
    ]

    def tell_approved() -> None:
        for email in approved:
            mail.notify(settings, email, lambda _: _("Your account is approved."), "/login")

    emails = accounts.set_roles(roles)
    said = " ".join(_now(visitor, *pair) for pair in zip(emails, roles.values(), strict=True))
    own = roles.get(visitor.account.id, "admin")
    response = tell(visitor, "/users" if own == "admin" else "/account" if own else "/login", said)
    response.background = BackgroundTask(tell_approved)
    return response


def _now(visitor: Visitor, email: str, role: str | None) -> str:
    if role is None:
        return visitor.words("{name} is deleted.", name=email)
    return visitor.words("{name} now has the role {role}.", name=email, role=visitor.words(ROLE_NAMES[role]))
