"""Goodness of fit: grouping and tests."""
