"""A program whose marks say who sends what to whom: its traces, and each observer's events."""
