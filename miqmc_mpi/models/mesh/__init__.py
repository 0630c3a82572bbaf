"""The Darcy or heat equation by finite elements on Gmsh meshes, and its quantities."""
