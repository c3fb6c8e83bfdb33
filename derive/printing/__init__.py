"""Equations as people write them: their form, and their text, LaTeX and SymPy."""
