"""Second-quantised algebra against a complete-active-space reference."""
