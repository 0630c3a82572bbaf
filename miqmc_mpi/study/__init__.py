"""Readers for what a study holds or points to: text, TOML, formulas, distributions, CSV files, and the examples."""
