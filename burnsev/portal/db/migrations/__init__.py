"""Alembic migrations. `database.open_database` applies them."""
