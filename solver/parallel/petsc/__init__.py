"""One simulation on several MPI ranks, through PETSc. Only this folder needs the `mpi` extra."""
