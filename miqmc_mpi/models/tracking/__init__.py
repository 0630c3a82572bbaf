"""Particle tracking through a solved flow on a tensor grid. The trackers take plain arrays, and import no model."""
