"""Reads borehole files as people and spreadsheets save them."""
