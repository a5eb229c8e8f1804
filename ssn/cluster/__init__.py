"""One solve on many MPI ranks: each assembles its own cells, and PETSc solves the systems."""
