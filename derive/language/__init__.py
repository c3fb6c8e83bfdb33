"""The language of written equations: how they are read, what they mean, and how they are set in type."""
