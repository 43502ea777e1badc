"""A run's reasons by their codes, so that they can be translated, and each fire's place and quality."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    """Add the columns, and give the runs that wait for approval the code by which their page tells that."""
    for name in ("place", "quality"):
        op.add_column("items", sa.Column(name, sa.Text))
    op.add_column("runs", notices := sa.Column("notices", sa.JSON))
    english, runs = (
        "The map is made, and waits for approval.",
        sa.table("runs", sa.column("message"), sa.column(notices.name, sa.JSON)),
    )
    coded = [{"code": "run_in_review", "level": "warning", "values": {}, "english": english}]
    op.execute(runs.update().where(runs.c.message == english).values(notices=coded))
