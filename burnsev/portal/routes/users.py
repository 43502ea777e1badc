"""One's own account, and an admin's list of all."""

from typing import Any

from fastapi import APIRouter, Response

from burnsev.portal.auth.access import Visit, Visitor
from burnsev.portal.auth.accounts import ROLES, checked_email
from burnsev.portal.pages import go_to, page
from burnsev.portal.refusal import Refusal
from burnsev.portal.routes.auth import signed_in
from burnsev.portal.routes.running import Number

router = APIRouter()


def _account_page(visitor: Visitor, **values: Any) -> Response:
    return page(visitor, "account", keys=visitor.portal.accounts.keys(visitor.account), **values)


@router.get("/account")
def account_page(visitor: Visit) -> Response:
    return _account_page(visitor)


@router.post("/account/password")
def change_password(visitor: Visit) -> Response:
    accounts, user = visitor.portal.accounts, visitor.account
    accounts.authenticate(user.email, visitor.typed("old"), visitor.address)
    accounts.change_password(user, visitor.typed("password"))
    return signed_in(visitor, user, "/account?changed=1")


@router.post("/account/keys")
def make_key(visitor: Visit) -> Response:
    key = visitor.portal.accounts.issue(visitor.account, "key", visitor.typed("label").strip()[:100])
    return _account_page(visitor, new_key=key)


@router.post("/account/keys/revoke")
def revoke_key(visitor: Visit) -> Response:
    visitor.portal.accounts.revoke(visitor.account, visitor.typed("key"))
    return go_to("/account")


@router.get("/users")
def users_page(visitor: Visit) -> Response:
    return page(visitor, "users", users=visitor.portal.accounts.everyone(), roles=ROLES)


@router.post("/users")
def add_user(visitor: Visit) -> Response:
    accounts, email, role = (
        visitor.portal.accounts,
        checked_email(visitor.typed("email")),
        visitor.typed("role"),
    )
    if role not in ROLES:
        raise Refusal(400, "There is no such role.")
    if (known := accounts.named(email)) and known.is_confirmed:
        raise Refusal(409, "That address has an account.")
    accounts.put(email, visitor.typed("password"), role)
    return go_to("/users")


@router.post("/users/{number}")
def change_user(visitor: Visit, number: Number) -> Response:
    visitor.portal.accounts.set_role(number, None if visitor.typed("delete") else visitor.typed("role"))
    return go_to("/users")
