"""From tensor equations to a plan of pairwise steps: order, sharing, factorisation and transposes."""
