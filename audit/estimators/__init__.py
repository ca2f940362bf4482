"""Mutual information, and M-NMI built on it."""
