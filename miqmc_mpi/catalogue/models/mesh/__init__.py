"""The model on Gmsh meshes."""
