"""Users' own models: a Python function, an external program or an UM-Bridge server."""
