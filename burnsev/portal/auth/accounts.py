"""Users, their passwords and their tokens. Of each secret only a hash is kept."""

import hashlib
import re
import secrets
import threading
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from time import time
from typing import Any, Literal, NamedTuple

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from sqlalchemy import Connection, Engine, Row, and_, case, delete, func, insert, or_, select, update

from burnsev.portal.db.tables import attempts, tokens, users
from burnsev.portal.refusal import Refusal

# Each may do all that those before it may.
ROLE_NAMES = {"guest": "Guest", "consult": "Consult", "manager": "Manager", "admin": "Admin"}
ROLES = tuple(ROLE_NAMES)
PENDING = "pending"  # In place of a role, while an account waits for an admin's approval.
SHORTEST_PASSWORD, LONGEST_PASSWORD = 10, 1000
MOST_KEYS, KEY_PREFIX = 20, "bsv_"

Kind = Literal["session", "key", "confirm", "reset"]
LIFE_S: dict[Kind, int] = {"session": 14 * 86_400, "confirm": 2 * 86_400, "reset": 3600}

_EMAIL = re.compile(r"[\w!#$%&'*+/=^`{|}~.-]{1,64}@[\w-]{1,63}(\.[\w-]{1,63}){0,5}")
_HASHER = PasswordHasher()
_HASHING = threading.Semaphore(2)  # Each hash takes 64 MB.


@dataclass(frozen=True)
class User:
    """The identity and role of an account."""

    id: int
    email: str
    role: str
    is_pending: bool = False  # Its role is then that of a guest.

    @classmethod
    def of(cls, row: Row) -> "User":
        """Make a user from a row of the `users` table."""
        is_pending = row.role == PENDING
        return cls(row.id, row.email, "guest" if is_pending else row.role, is_pending)


# Whoever has a portal's `owner_token`. No row of the database stands for them.
OWNER = User(0, "owner", "manager")


class Link(NamedTuple):
    """The account that an emailed link is for, and the address that its owner was at."""

    user: User
    onward: str


def digest(secret: str) -> str:
    """Hash a secret with SHA-256.

    That is enough for tokens, which are too random to guess.
    """
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _folded(email: str) -> str:
    return unicodedata.normalize("NFKC", email).strip().lower()


def parse_email(text: str) -> str:
    """Give an email address trimmed and in lower case, or refuse it."""
    if not _EMAIL.fullmatch(email := _folded(text)):
        raise Refusal(400, "That is not an email address.")
    return email


def hash_password(password: str) -> str:
    """Hash a password with Argon2, or refuse one that is too short or too long."""
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise Refusal(
            400,
            "A password needs {least} to {most} characters.",
            least=SHORTEST_PASSWORD,
            most=LONGEST_PASSWORD,
        )
    with _HASHING:
        return _HASHER.hash(password)


@cache
def _decoy() -> str:
    return _HASHER.hash(secrets.token_hex())


def _matches(stored: str | None, password: str) -> bool:
    """Check a password against its hash, taking as long for a user who does not exist."""
    try:
        with _HASHING:
            return _HASHER.verify(stored or _decoy(), password)
    except (VerificationError, InvalidHashError):
        return False


class Accounts:
    """The users, tokens and counts of attempts in the database."""

    def __init__(self, database: Engine, needs_approval: bool = False) -> None:
        self.database = database
        # The role is settled as an account is confirmed, so that no earlier registration escapes approval.
        is_new = and_(~users.c.is_confirmed, users.c.role == "consult")
        role = case((is_new, PENDING), else_=users.c.role) if needs_approval else users.c.role
        self._confirmed = {"is_confirmed": True, "role": role}

    def count_attempt(self, key: str, most: int, within_s: int) -> None:
        """Count an attempt under `key`, and refuse more than `most` in `within_s` seconds.

        It counts first, so that attempts in parallel cannot slip through.
        """
        key, now = digest(key), time()
        with self.database.begin() as db:
            db.execute(delete(attempts).where(attempts.c.expires < now))
            added = db.scalar(
                insert(attempts).values(key=key, expires=now + within_s).returning(attempts.c.id)
            )
        with self.database.begin() as db:
            if db.execute(select(func.count()).where(attempts.c.key == key)).scalar_one() <= most:
                return
            db.execute(delete(attempts).where(attempts.c.id == added))
        raise Refusal(429, "Too many attempts. Wait {minutes} minutes.", minutes=within_s // 60)

    def forget_attempt(self, key: str) -> None:
        """Take back the last attempt under `key`."""
        with self.database.begin() as db:
            latest = select(func.max(attempts.c.id)).where(attempts.c.key == digest(key)).scalar_subquery()
            db.execute(delete(attempts).where(attempts.c.id == latest))

    def authenticate(self, email: str, password: str, address: str) -> Row:
        """Check a password, and give the user's row even if it is not confirmed.

        Failures are limited for each email address and for each IP `address`.
        """
        email = _folded(email)
        own, shared = f"password of {email}", f"password from {address}"
        self.count_attempt(shared, 50, 900)
        self.count_attempt(own, 10, 900)
        row = self.named(email)
        if not _matches(row.password_hash if row else None, password) or row is None:
            raise Refusal(401, "The email address or the password is wrong.")
        self.forget_attempt(shared)
        with self.database.begin() as db:
            db.execute(delete(attempts).where(attempts.c.key == digest(own)))
        return row

    def named(self, email: str) -> Row | None:
        """Find the user with an email address."""
        with self.database.connect() as db:
            return db.execute(select(users).where(users.c.email == email)).first()

    def everyone(self) -> Sequence[Row]:
        """List all users by email address."""
        with self.database.connect() as db:
            return db.execute(select(users).order_by(users.c.email)).all()

    def register(self, email: str, password: str, onward: str) -> str | None:
        """Make an unconfirmed account, and give the token that confirms it and then leads `onward`.

        It gives None if the address has a confirmed account already. A role that an admin gave is kept.
        """
        values = {"password_hash": hash_password(password), "created": time()}
        if (row := self.named(email)) and row.is_confirmed:
            return None
        with self.database.begin() as db:
            lapsed = users.c.created < time() - LIFE_S["confirm"], users.c.role == "consult"
            db.execute(delete(users).where(*lapsed, ~users.c.is_confirmed))
            again = update(users).where(users.c.email == email, ~users.c.is_confirmed).values(values)
            known = db.scalar(again.returning(users.c.id))
            user_id = known or _add(db, email, values | {"role": "consult", "is_confirmed": False})
            db.execute(delete(tokens).where(tokens.c.user_id == user_id))
            return _issue(db, user_id, "confirm", onward)

    def link(self, token: str, kind: Kind) -> Link:
        """Find what an emailed token stands for, or refuse one that is used or has expired."""
        if row := self._holder(token, kind):
            return Link(User.of(row), row.label)
        raise Refusal(400, "This link is used or has expired. Ask for a new one.")

    def confirm(self, user: User, password: str, address: str) -> None:
        """Confirm an account, for a visitor who has its emailed link.

        The password is asked again, or a stranger's registration could be confirmed by mistake.
        """
        self.check_password(user, password, address)
        with self.database.begin() as db:
            db.execute(update(users).where(users.c.id == user.id).values(self._confirmed))
            db.execute(delete(tokens).where(tokens.c.user_id == user.id, tokens.c.kind == "confirm"))

    def check_password(self, user: User, password: str, address: str) -> None:
        """Refuse a wrong password of a user whose address is not in doubt."""
        try:
            self.authenticate(user.email, password, address)
        except Refusal as refusal:
            if refusal.status != 401:
                raise
            raise Refusal(401, "That is not the account's password.") from None

    def put(self, email: str, password: str, role: str | None = None) -> int:
        """Make or replace a confirmed account, and give the number of its API keys that were revoked.

        Whoever had the old password may have made keys, so they end with the sessions. With no `role`, the
        account must exist, and keeps its own.
        """
        values = {"password_hash": hash_password(password), **self._confirmed} | (
            {"role": role} if role else {}
        )
        with self.database.begin() as db:
            known = db.scalar(
                update(users).where(users.c.email == email).values(values).returning(users.c.id)
            )
            if not (known or role):
                raise Refusal(404, "That user has been deleted meanwhile.")
            ended = delete(tokens).where(tokens.c.user_id == (known or _add(db, email, values)))
            db.execute(delete(attempts).where(attempts.c.key == digest(f"password of {email}")))
            return db.scalars(ended.returning(tokens.c.kind)).all().count("key")

    def change_password(self, user: User, password: str) -> None:
        """Set a user's password, and revoke their sessions and links but not their API keys."""
        password_hash = hash_password(password)
        with self.database.begin() as db:
            db.execute(update(users).where(users.c.id == user.id).values(password_hash=password_hash))
            db.execute(delete(tokens).where(tokens.c.user_id == user.id, tokens.c.kind != "key"))

    def set_roles(self, roles: Mapping[int, str | None]) -> list[str]:
        """Change users' roles, all or none, and give their addresses. None deletes a user.

        The last admin must stay.
        """
        if not set(roles.values()) <= {*ROLES, None}:
            raise Refusal(400, "There is no such role.")
        admins, changed = select(users.c.id).where(users.c.role == "admin", users.c.is_confirmed), []
        with self.database.begin() as db:
            db.execute(admins.with_for_update())  # Two admins may be demoting each other.
            for user_id, role in roles.items():
                change = update(users).values(role=role) if role else delete(users)
                if not (email := db.scalar(change.where(users.c.id == user_id).returning(users.c.email))):
                    raise Refusal(404, "That user has been deleted meanwhile.")
                changed.append(email)
            if not db.execute(admins).first():
                raise Refusal(409, "The last admin must stay. Make another first.")
        return changed

    def issue(self, user: User, kind: Kind, label: str = "") -> str:
        """Make a token for a user. Only its hash is kept, so it cannot be shown again."""
        if kind == "key" and len(self.keys(user)) >= MOST_KEYS:
            raise Refusal(409, "You have {most} keys. Revoke one first.", most=MOST_KEYS)
        with self.database.begin() as db:
            return _issue(db, user.id, kind, label)

    def find_holder(self, token: str, kind: Kind) -> User | None:
        """Find the user who holds a token of this kind, unless it has expired."""
        return User.of(row) if (row := self._holder(token, kind)) else None

    def keys(self, user: User) -> Sequence[Row]:
        """List a user's API keys, oldest first."""
        query = select(tokens).where(tokens.c.user_id == user.id, tokens.c.kind == "key")
        with self.database.connect() as db:
            return db.execute(query.order_by(tokens.c.created)).all()

    def revoke(self, user: User, token_hash: str) -> None:
        """Delete one of a user's tokens, named by its hash."""
        with self.database.begin() as db:
            db.execute(delete(tokens).where(tokens.c.user_id == user.id, tokens.c.hash == token_hash))

    def _holder(self, token: str, kind: Kind) -> Row | None:
        is_live = or_(tokens.c.expires.is_(None), tokens.c.expires > time())
        query = select(users, tokens.c.label).join(tokens)
        with self.database.connect() as db:
            return db.execute(
                query.where(tokens.c.hash == digest(token), tokens.c.kind == kind, is_live)
            ).first()


def _add(db: Connection, email: str, values: dict[str, Any]) -> int:
    added = insert(users).values({"email": email, "created": time()} | values).returning(users.c.id)
    return db.execute(added).scalar_one()


def _issue(db: Connection, user_id: int, kind: Kind, label: str = "") -> str:
    token, now = (KEY_PREFIX if kind == "key" else "") + secrets.token_urlsafe(32), time()
    expires = now + LIFE_S[kind] if kind in LIFE_S else None
    db.execute(delete(tokens).where(tokens.c.expires < now))
    db.execute(
        insert(tokens).values(
            hash=digest(token), user_id=user_id, kind=kind, label=label, created=now, expires=expires
        )
    )
    return token
