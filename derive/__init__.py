"""From a theory, written as in the paper, to equations and kernels."""
