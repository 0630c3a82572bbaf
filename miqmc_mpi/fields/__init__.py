"""Covariances, and the map from normal inputs to the values of a random field."""
