"""Shares by state from a survey: its counts, its published figures or its microdata."""
