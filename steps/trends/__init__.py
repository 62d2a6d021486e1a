"""`[trends.NAME]`: how mortality has changed with the years, and its forecast."""
