"""Joins the other folders: builds a study's parts, and drives the one estimator loop."""
