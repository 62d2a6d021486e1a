"""Exposure and events from records of single lives."""
