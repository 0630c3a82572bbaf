"""Darcy's equation, -div(k grad p) = source, on a box of cells, and its quantities.

`domain` describes the box. `darcy` and `nodal_darcy` are the models: they draw the field, let one of the `schemes`
solve for the heads, and read the `quantities` from the solution. "Head" and "pressure" both mean p.
"""
