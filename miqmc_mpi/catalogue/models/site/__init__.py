"""The model of a site that is drawn on a map."""
