"""Rank 0's care for a simulator's calls: those that have finished, those that keep failing, and supplied values."""
