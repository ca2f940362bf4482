"""Gradient inversion: from messages to a gradient, and from that to the images behind it."""
