"""Whether a finished build becomes current: its gates, and who may release it."""
