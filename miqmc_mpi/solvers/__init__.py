"""Linear solvers behind one interface. The only folder that imports petsc4py."""
