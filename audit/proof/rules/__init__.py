"""The traced array, and one rule for each of NumPy's operations on it."""
