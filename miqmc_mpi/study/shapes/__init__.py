"""Outlines, rivers and zones as GIS programs save them."""
