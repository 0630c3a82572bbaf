"""Kriging: a field given noisy measurements of its values."""
