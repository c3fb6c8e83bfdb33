"""From generated kernels and a reference to amplitudes, the matrix M and its roots."""
