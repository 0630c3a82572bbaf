"""The Darcy model on a box."""
