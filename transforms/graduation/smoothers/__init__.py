"""Graduation without a formula: each rate borrows from its neighbours."""
