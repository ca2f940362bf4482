"""Figures, drawn with seaborn from a report alone."""
