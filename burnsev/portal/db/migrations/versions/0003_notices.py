"""A run's reasons by their codes, so that they can be translated."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    """Add the column, and fill it for the runs that wait for approval, which their page tells by the code."""
    op.add_column("runs", notices := sa.Column("notices", sa.JSON))
    english, runs = (
        "The map is made, and waits for approval.",
        sa.table("runs", sa.column("message"), sa.column(notices.name, sa.JSON)),
    )
    coded = [{"code": "run_in_review", "level": "warning", "values": {}, "english": english}]
    op.execute(runs.update().where(runs.c.message == english).values(notices=coded))
