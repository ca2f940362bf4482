"""Makes a problem from a user's data, and measures the δ that it needs."""
