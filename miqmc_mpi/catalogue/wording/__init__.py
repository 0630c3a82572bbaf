"""A study in plain words, for the readers of a report."""
