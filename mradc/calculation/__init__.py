"""A calculation: its options, its eigenstates and spectra, and their properties."""
