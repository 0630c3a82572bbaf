"""Restricted maximum likelihood: from places and values to estimates and their intervals. It knows no file."""
