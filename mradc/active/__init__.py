"""CI vectors: their determinants, and operator strings and H_act on them."""
