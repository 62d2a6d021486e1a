"""Checks that a study's data and results make sense. They caution, and change no number."""
