"""Groups of ranks, dealing out chunks, collectives and signals. The only folder that imports mpi4py."""
