"""MPI, the solver stack and the machine that a run is on."""
