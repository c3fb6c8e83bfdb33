"""mradc beside its peers: `python -m benchmarks`."""
