"""Which indices to add and how many points to give each, in the next round."""
