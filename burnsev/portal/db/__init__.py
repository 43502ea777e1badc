"""The database: its tables, its migrations, and the index of the catalog."""
