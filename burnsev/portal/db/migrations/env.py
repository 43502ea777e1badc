"""The script that Alembic runs, with the connection that `database.open_database` gives it."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], render_as_batch=True)
context.run_migrations()
