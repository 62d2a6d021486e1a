"""Rates as functions of age, duration and year."""
