"""Sources in PostgreSQL and SQLite, copied to a local file and then read like any other."""
