"""What the derivation raises."""


class DerivationError(ValueError):
    """A theory or an expression that cannot be derived. The message names the cause."""
