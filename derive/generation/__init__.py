"""From a theory to its kernels: which there are, the plan of each, its source, and the manifest."""
