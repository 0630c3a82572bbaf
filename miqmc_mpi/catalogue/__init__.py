"""The kinds of model, field, quantity and analysis. The only way from a study's keys to objects."""
