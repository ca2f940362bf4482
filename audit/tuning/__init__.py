"""Fits a mechanism to a budget and a problem: its noise by replay, its parameters by search."""
