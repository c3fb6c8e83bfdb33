"""The public entry points: a calculation that returns results, and equations derived or verified."""
