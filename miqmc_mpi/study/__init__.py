"""From a study file to validated objects, and the shipped examples."""
