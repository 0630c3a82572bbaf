"""Stochastic collocation: sparse quadrature rules in the inputs, and Romberg extrapolation over the grids."""
