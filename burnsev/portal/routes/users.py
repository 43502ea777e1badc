"""Routes for one's own account, and for an admin's list of all accounts."""

from typing import Any

from fastapi import APIRouter, Response

from burnsev.portal.auth.access import Visit, Visitor
from burnsev.portal.auth.accounts import ROLES, parse_email
from burnsev.portal.pages import go_to, page
from burnsev.portal.refusal import Refusal
from burnsev.portal.routes.auth import sign_in
from burnsev.portal.routes.running import Number

router = APIRouter()


def _account_page(visitor: Visitor, **values: Any) -> Response:
    return page(visitor, "account", keys=visitor.portal.accounts.keys(visitor.account), **values)


@router.get("/account")
def account_page(visitor: Visit) -> Response:
    """Show the visitor's account and API keys."""
    return _account_page(visitor)


@router.post("/account/password")
def change_password(visitor: Visit) -> Response:
    """Change the visitor's password if the old one is right, and start a new session."""
    accounts, user = visitor.portal.accounts, visitor.account
    accounts.authenticate(user.email, visitor.form_text("old"), visitor.address)
    accounts.change_password(user, visitor.form_text("password"))
    return sign_in(visitor, user, "/account?changed=1")


@router.post("/account/keys")
def make_key(visitor: Visit) -> Response:
    """Make an API key, and show it this once."""
    key = visitor.portal.accounts.issue(visitor.account, "key", visitor.form_text("label").strip()[:100])
    return _account_page(visitor, new_key=key)


@router.post("/account/keys/revoke")
def revoke_key(visitor: Visit) -> Response:
    """Revoke one of the visitor's API keys."""
    visitor.portal.accounts.revoke(visitor.account, visitor.form_text("key"))
    return go_to("/account")


@router.get("/users")
def users_page(visitor: Visit) -> Response:
    """List all users."""
    return page(visitor, "users", users=visitor.portal.accounts.everyone(), roles=ROLES)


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
    return go_to("/users")


@router.post("/users/{number}")
def change_user(visitor: Visit, number: Number) -> Response:
    """Change a user's role, or delete the user."""
    role = None if visitor.form_text("delete") else visitor.form_text("role")
    visitor.portal.accounts.set_role(number, role)
    return go_to("/users")
