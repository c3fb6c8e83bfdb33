"""Reads equations from LaTeX or plain text, judges them twice over, and says which term is wrong."""
