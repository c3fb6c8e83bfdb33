"""MR-ADC from explicit matrices on determinants. Nothing here imports the package."""
