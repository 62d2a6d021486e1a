"""Quoting a life, or valuing a file of policies, on a stored version. Nothing is refitted."""
