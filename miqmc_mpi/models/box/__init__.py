"""The Darcy model on a box of cells, and its quantities."""
