"""Multi-state models: from rates to probabilities."""
