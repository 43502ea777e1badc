"""Where things are, with no outside host: towns, countries and typed coordinates."""
