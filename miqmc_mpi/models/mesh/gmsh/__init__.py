"""Reads Gmsh files into meshes of triangles or tetrahedra."""
