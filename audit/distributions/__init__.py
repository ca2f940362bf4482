"""Lower bounds for any randomness, from the exact distributions of what one pair's runs send."""
