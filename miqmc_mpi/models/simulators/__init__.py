"""Users' own simulators as models: Python functions, programs and UM-Bridge servers."""
