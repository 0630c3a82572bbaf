"""Boreholes, which condition any field that has a covariance."""
