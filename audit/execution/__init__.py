"""Splits a plan into units of work, runs them, and assembles the report."""
