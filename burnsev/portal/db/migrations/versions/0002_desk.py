"""Each run's own maps and next try, uploaded zones, and the map that stands for each fire."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    """Add the columns and the table. The index's new columns fill as its Items are read again."""
    op.add_column("runs", sa.Column("maps", sa.JSON))
    op.add_column("runs", sa.Column("due", sa.Double))
    op.execute("UPDATE runs SET due = updated WHERE state = 'waiting'")
    op.create_table(
        "zones",
        sa.Column("id", sa.Integer),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
        sa.Column("created", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_zones"),
        sqlite_autoincrement=True,
    )
    op.add_column("items", sa.Column("high_percent", sa.Double))
    op.add_column("items", sa.Column("precedence", sa.Integer))
    op.add_column("items", sa.Column("fingerprint", sa.Text))
    op.add_column("items", sa.Column("adjusts", sa.Text))
    op.add_column("items", sa.Column("is_lead", sa.Boolean))
    op.create_index("ix_items_is_lead", "items", ["is_lead", "year", "first"])
    op.execute(
        "UPDATE items SET stamp = '', is_lead = id IN "
        "(SELECT min(id) FROM items WHERE fire_id IS NOT NULL GROUP BY fire_id, year)"
    )
