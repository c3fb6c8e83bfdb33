"""Generated kernels, bound to a reference: integrals, amplitudes, manifolds and the operators between
them."""
