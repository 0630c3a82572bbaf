"""Upscaling: a grid gets the part of the field that it resolves, and the effect of the rest as a factor on k."""
