"""Smoothers that trade fit against roughness: Whittaker-Henderson and P-splines."""
