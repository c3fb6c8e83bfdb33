"""Block-sparse spin-orbital tensors. Kernels are traced into tasks on dense blocks, which a program runs."""
