"""Graduation: from events and exposure to a smooth intensity."""
