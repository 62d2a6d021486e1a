"""Intensities from visits, by the panel likelihood."""
