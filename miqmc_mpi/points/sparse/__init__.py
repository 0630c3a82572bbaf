"""Sparse quadrature rules: the order of their blocks, their nodes and their surpluses."""
