"""Truncated Karhunen-Loève expansions, and the eigenproblems behind them."""
