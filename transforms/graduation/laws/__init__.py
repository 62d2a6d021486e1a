"""Graduation by formula."""
