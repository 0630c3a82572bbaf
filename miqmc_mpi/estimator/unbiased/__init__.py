"""Randomised multi-index Monte Carlo, which draws the indices at random and so has no bias."""
