"""Prefect flows: build, verify and schedule."""
