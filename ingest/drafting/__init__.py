"""Guessing a study for a data file, for `gradua init`."""
