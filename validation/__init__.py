"""Studies that measure MR-ADC against the literature and write docs/validation.md."""
