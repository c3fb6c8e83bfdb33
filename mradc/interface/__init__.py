"""The public entry points, which hand a calculation's outcome to the classes of results."""
