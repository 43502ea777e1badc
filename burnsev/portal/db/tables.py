"""The database's tables. A change here needs a migration. Times are seconds since 1970, in UTC."""

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

metadata = MetaData(
    naming_convention={
        "ix": "ix_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "pk": "pk_%(table_name)s",
    }
)

users = Table(
    "users",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("email", Text, nullable=False, unique=True),
    Column("password_hash", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("is_confirmed", Boolean, nullable=False),
    Column("created", Double, nullable=False),
    sqlite_autoincrement=True,  # A form that names a deleted user must not reach a new one.
)

# Sessions, API keys and the links in emails.
tokens = Table(
    "tokens",
    metadata,
    Column("hash", Text, primary_key=True),
    Column("user_id", ForeignKey("users.id", ondelete="CASCADE"), nullable=False, index=True),
    Column("kind", Text, nullable=False),
    Column("label", Text, nullable=False),  # What a key is for, or where a link leads in the end.
    Column("created", Double, nullable=False),
    Column("expires", Double),
)

attempts = Table(
    "attempts",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("key", Text, nullable=False, index=True),
    Column("expires", Double, nullable=False),
)

runs = Table(
    "runs",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("user_id", ForeignKey("users.id", ondelete="SET NULL")),
    Column("fire_id", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("job", JSON, nullable=False),
    Column("state", Text, nullable=False, index=True),
    Column("message", Text, nullable=False),
    Column("flow_run", Text),
    Column("created", Double, nullable=False),
    Column("updated", Double, nullable=False),
    Column("maps", JSON(none_as_null=True)),  # The fingerprint of each COLLECTION/ITEM that it made.
    Column("due", Double),  # When it is tried again by itself.
    Column("notices", JSON(none_as_null=True)),  # The message by its codes.
)

# The files of zones that managers have uploaded, by which any fire can be summed.
zones = Table(
    "zones",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False),
    Column("content", LargeBinary, nullable=False),
    Column("created", Double, nullable=False),
    sqlite_autoincrement=True,
)

# The rest is an index of the catalog, and can be made again from it.

collections = Table(
    "collections", metadata, Column("name", Text, primary_key=True), Column("document", JSON, nullable=False)
)

# Its rows are narrow so that scanning them is quick. The Item itself is in `documents`.
items = Table(
    "items",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("collection", Text, nullable=False),
    Column("name", Text, nullable=False, index=True),
    Column("stamp", Text, nullable=False),
    Column("title", Text, nullable=False, index=True),
    Column("words", Text, nullable=False),
    Column("first", Double, nullable=False),
    Column("last", Double, nullable=False),
    Column("created", Double, nullable=False, index=True),
    Column("year", Integer, nullable=False),
    Column("size", Double, nullable=False),  # In degrees. The box fits in a square of this side.
    *(Column(edge, Double, nullable=False) for edge in ("west", "south", "east", "north")),
    Column("fire_id", Text, index=True),
    *(Column(name, Text, index=True) for name in ("method", "preset", "sensor", "base_index", "status")),
    *(Column(name, Double, index=True) for name in ("total_ha", "high_share", "mean_dnbr", "coverage")),
    Column("high_percent", Double),  # Of the whole fire, rounded as it is shown.
    Column("precedence", Integer),
    Column("fingerprint", Text),
    Column("adjusts", Text),  # The fingerprint of the map whose classes it adjusts.
    Column("place", Text),
    Column("quality", Text),
    Column("is_lead", Boolean),  # Whether it is the map that stands for its fire in lists.
    UniqueConstraint("collection", "name"),
    Index(None, "is_lead", "year", "first"),
    Index(None, "first", "id", "last"),
    Index(None, "size", "west", "south", "east", "north"),
)

documents = Table(
    "documents",
    metadata,
    Column("item_id", ForeignKey("items.id", ondelete="CASCADE"), primary_key=True),
    Column("footprint", LargeBinary, nullable=False),
    Column("document", JSON, nullable=False),
)

# The products that have a folder of uploads.
products = Table(
    "products", metadata, Column("name", Text, primary_key=True), Column("stamp", Text, nullable=False)
)

# The catalogue: a layer of an Item, or an uploaded GeoTIFF with its companions.
files = Table(
    "files",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("product", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("item_id", ForeignKey("items.id", ondelete="CASCADE"), index=True),
    Column("layer", Text),
    Column("year", Integer, nullable=False),
    Column("period", Text, nullable=False),
    Column("crs", Text, nullable=False),
    Column("updated", Double, nullable=False),
    Column("suffixes", Text, nullable=False),
    Column("is_whole", Boolean, nullable=False),
    Index(None, "product", "is_whole", "name"),
)
