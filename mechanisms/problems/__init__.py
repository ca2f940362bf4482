"""The costs that agents minimize together."""
