"""Attacks that fit the target's cost to every iteration at once."""
