"""Prevalence by state, and the transitions that it implies."""
