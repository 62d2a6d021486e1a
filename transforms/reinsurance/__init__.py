"""Reinsurance treaties."""
