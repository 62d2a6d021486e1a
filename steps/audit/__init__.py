"""Reading a stored version back: explain, diff and verify."""
