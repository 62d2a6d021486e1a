"""The numerical methods that every estimator shares."""
