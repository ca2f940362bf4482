"""Checks of accuracy, cost and sensitivity."""
