"""The connection to the database, and the upgrade of its schema."""

from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from pydantic_core import from_json
from sqlalchemy import URL, Engine, create_engine, event, make_url, text
from sqlalchemy.exc import SQLAlchemyError

from burnsev.errors import InputError, StorageError, reason, redact

_MIGRATION_LOCK = 0x6275726E
_SHARED: dict[str, Any] = {"hide_parameters": True, "json_deserializer": from_json}


def open_database(location: str) -> Engine:
    """Open an SQLite file or a postgresql:// URL, and bring its schema up to date."""
    shown = redact(location)
    try:
        engine = _engine(location)
        try:
            _migrate(engine)
        except BaseException:
            engine.dispose()
            raise
    except CommandError as error:
        raise StorageError(
            f"The database {shown} was written by a later burnsev", "Upgrade burnsev."
        ) from error
    except (SQLAlchemyError, OSError, ValueError) as error:
        raise StorageError(
            redact(f"Cannot open the database {shown}: {reason(error)}"),
            "Check it, or name another with `database`.",
        ) from error
    return engine


def _engine(location: str) -> Engine:
    if location.startswith(("postgresql:", "postgres:", "postgresql+")):
        url = make_url(location).set(drivername="postgresql+psycopg")
        return create_engine(url, pool_pre_ping=True, connect_args={"connect_timeout": 10}, **_SHARED)
    if "://" in (location := location.removeprefix("sqlite:///")):
        raise InputError(
            f"Cannot use the database {redact(location)}", "Give a file, or a postgresql:// URL."
        )
    path = Path(location).expanduser()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(0o600)
    engine = create_engine(
        URL.create("sqlite", database=str(path)), pool_size=40, connect_args={"timeout": 30}, **_SHARED
    )

    @event.listens_for(engine, "connect")
    def behave_as_postgresql(connection: Any, _record: Any) -> None:
        for pragma in ("journal_mode=WAL", "foreign_keys=ON", "case_sensitive_like=ON"):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _migrate(engine: Engine) -> None:
    config = Config()
    config.set_main_option("script_location", "burnsev.portal.db:migrations")
    with engine.begin() as connection:
        # All or nothing, and one process at a time.
        if engine.name == "postgresql":
            connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})
        else:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
