"""Particle tracking through the flow of a box model."""
