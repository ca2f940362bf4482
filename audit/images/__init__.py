"""Audits of a neural network that is trained on images."""
